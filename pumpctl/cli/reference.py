"""pumpctl schema, and pumpctl profiles"""

from pumpctl.cli.output import print_json, print_table
from pumpctl.config import reference
from pumpctl.fieldbus import PROFILE_SCHEMAS, shipped_profiles
from pumpctl.fieldbus.base import SHIPPED, DeviceProfile
from pumpctl.inputs.errors import InputError, Problem, quoted
from pumpctl.inputs.fields import suggestion


def schema(of_profile: bool, markdown: bool) -> None:
    document = reference.json_schema(PROFILE_SCHEMAS[0], "device profile") if of_profile else reference.json_schema()
    if markdown:
        print(reference.markdown(document, f"pumpctl schema {'--profile ' * of_profile}--markdown"), end="")
    else:
        print_json(document)


def profiles(name: str | None, markdown: bool) -> None:
    shipped = shipped_profiles()
    if name is not None and name not in shipped:
        raise InputError(Problem(f"there is no profile {quoted(name)}. {suggestion(name, shipped)}"))
    if name is not None:
        print((SHIPPED / f"{name}.yaml").read_text(), end="")
    elif markdown:
        print("# Drives and meters\n\nMade by `pumpctl profiles --markdown`.\n")
        print(
            "**No profile has been tried on hardware.** Check it against the manual of your model before it "
            "moves a motor."
        )
        for each, spec in shipped.items():
            print(
                f"\n## `{each}`\n\n{spec.title}. {_standing(spec).capitalize()}.\n\nEvidence: {spec.evidence}\n\nSet:\n"
            )
            print("\n".join(f"- {line}" for line in spec.setup))
    else:
        rows = [[each, _standing(spec), spec.title] for each, spec in shipped.items()]
        print_table("None has been tried on hardware.", ["Profile", "Standing", "Device"], rows, text=(0, 1, 2))


def _standing(spec: DeviceProfile) -> str:
    notes = ["control is an opt-in"] * spec.control_is_opt_in + ["power is estimated"] * (not spec.unit_of("power"))
    return "; ".join([spec.maturity, *notes])
