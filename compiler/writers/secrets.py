"""Takes the MQTT password out of a project, so that what is written can go into Git."""

import json
import re
from dataclasses import replace

from compiler.model.mqtt import Credential
from compiler.model.project import Project

# Hidden, and so no part of the source: it is never pushed.
SECRETS_FILE = ".secrets.toml"


def with_named_password(project: Project) -> tuple[Project, dict[str, bytes]]:
    """The project, which now names a secret, and the file that holds that secret."""
    client = project.mqtt_client
    if client is None or not client.password.value:
        return project, {}
    name = re.sub(r"\W+", "_", f"{project.name}_mqtt_password", flags=re.ASCII).strip("_").lower()
    text = (
        "# Keep this file out of Git. `xmgw compile` reads it; a gateway needs the same in its settings.\n"
        f"[secrets]\n{name} = {json.dumps(client.password.value, ensure_ascii=False)}\n"
    )
    named = replace(client, password=Credential(secret=name))
    return replace(project, mqtt_client=named), {SECRETS_FILE: text.encode()}
