"""Changes to the settings, the Modbus tables and the parameters."""

from compiler.diff.changes import Change
from compiler.diff.tags import Pairing
from compiler.model.descriptions import REMOTE_MODULE, settings_texts
from compiler.model.project import Project


def _hidden_mqtt(project: Project) -> object:
    """What `settings_texts` does not show."""
    if client := project.mqtt_client:
        return (client.user, client.password.value) if client.password.value else None
    return project.mqtt if project.uses_mqtt else None


def setting_changes(pairing: Pairing) -> tuple[Change, ...]:
    old = settings_texts(pairing.old_project, pairing.old.name)
    new = settings_texts(pairing.new_project, pairing.new.name)
    sides = (pairing.old_project, pairing.new_project)
    keys = [key for key in new | old if old.get(key) != new.get(key)]
    if any(project.settings.remote_counts for project in sides):  # compiled files only count the channels
        keys = [key for key in keys if not key.startswith(REMOTE_MODULE)]
    changes = [Change.of(key, old.get(key), new.get(key)) for key in keys]
    models = [", ".join(sorted(project.models or (project.model,))) for project in sides]
    if any(project.models for project in sides) and models[0] != models[1]:
        changes.insert(0, Change.of("models", *models))
    before, after = map(_hidden_mqtt, sides)
    if before != after:
        # The file holds passwords and keys.
        texts = ("not shown" if before else None, "different, not shown" if before else "not shown")
        changes.append(Change.of("MQTT settings", texts[0], texts[1] if after else None))
    return tuple(changes)
