"""pumpctl init"""

import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from pumpctl.cli.options import writing
from pumpctl.config.site import load_site
from pumpctl.config.starter import QUESTIONS, Answers, site_text
from pumpctl.inputs.errors import InputError, Problem, printable


def init(path: Path, given: Mapping[str, str]) -> None:
    if path.exists():
        raise InputError.at(path, None, "this file exists, and is left as it is. Give another name.")
    write_site(path, site_text(_answers(given)), "these answers do not fit together.")
    print(
        printable(f"Wrote {path}. Correct the lines marked CHECK, then rehearse it: pumpctl simulate {path} --events")
    )


def write_site(path: Path, text: str, if_unsound: str) -> None:
    """Only a site that loads, and never over another file."""
    with tempfile.TemporaryDirectory() as folder:
        (trial := Path(folder) / path.name).write_text(text, encoding="utf-8")
        try:
            load_site(trial)
        except InputError as error:
            raise InputError(*(Problem(f"{if_unsound} {p.message}") for p in error.problems)) from None
    with writing(path), path.open("x", encoding="utf-8") as file:
        file.write(text)


def _answers(given: Mapping[str, str]) -> Answers:
    answers = Answers()
    problems: list[Problem] = []
    for question in QUESTIONS:
        if problems and question.key not in given and question.default:
            continue
        if not problems and not question.applies(answers):
            continue
        flag = f"--{question.key.replace('_', '-')}"
        default = question.default(answers) if question.default and not problems else None
        text = given.get(question.key)
        while True:
            if text is None and sys.stdin.isatty() and not problems:
                print(f"{question.prompt}{f' [{default}]' if default else ''}: ", end="", file=sys.stderr, flush=True)
                if not (line := sys.stdin.readline()):
                    raise InputError(Problem("the questions were not all answered, so nothing was written."))
                text = line.strip()
            try:
                if not (text := text or default):
                    raise ValueError(f"this is needed. {question.prompt}.")
                answers.put(question.key, text, question.parse(text))
                break
            except ValueError as error:
                if question.key in given or not sys.stdin.isatty() or problems:
                    problems.append(Problem(f"{flag}: {error}"))
                    break
                print(f"  {error}", file=sys.stderr)
                text = None
    if problems:
        raise InputError(*problems)
    return answers
