"""The site file's `mqtt` section, as the publisher's settings."""

import ssl

from pumpctl.config.site import Site
from pumpctl.config.site_schema import Tls
from pumpctl.telemetry.view import BrokerSettings


def broker_settings(site: Site) -> BrokerSettings | None:
    mqtt = site.spec.mqtt
    if mqtt is None:
        return None
    url = mqtt.url
    commanded = tuple(name for name, each in site.spec.stations.items() if each.commands and each.commands.over_mqtt)
    subscribes = bool(commanded) or any(each.topics for each in site.wiring.values())
    return BrokerSettings(
        host=url.host,
        port=url.port,
        tls=_tls_context(site, mqtt.tls or Tls()) if url.tls else None,
        username=mqtt.username or url.username,
        password=mqtt.password.get_secret_value() if mqtt.password else url.password,
        version_5=mqtt.protocol == "5" if mqtt.protocol else subscribes,
        interval=mqtt.interval,
        commanded=commanded,
        discovery_prefix=mqtt.home_assistant,
    )


def _tls_context(site: Site, tls: Tls) -> ssl.SSLContext:
    key = "ca"
    try:
        context = ssl.create_default_context(cafile=site.resolve(tls.ca) if tls.ca else None)
        if tls.certificate:
            key = "certificate"
            # With no password given, OpenSSL would stop and ask for one on the terminal.
            password = tls.key_password.get_secret_value() if tls.key_password else ""
            context.load_cert_chain(site.resolve(tls.certificate), site.resolve(tls.key) if tls.key else None, password)
    except (OSError, ValueError) as error:
        what = "this file" if key == "ca" else "this file or its key"
        if isinstance(error, ssl.SSLError | ValueError):
            message = (
                f"{what} is not usable. Check that it is PEM, and for a key that it matches and key_password is right."
            )
        else:
            message = f"{what} cannot be read: {error.strerror}. Check the path and its permissions."
        raise site.error(("mqtt", "tls", key), message) from None
    return context
