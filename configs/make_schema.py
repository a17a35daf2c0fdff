"""Writes schema.json from the config types: `python configs/make_schema.py`."""

import json
from pathlib import Path

from eigencut.config.keys import all_keys
from eigencut.config.model import Config


def schema_text() -> str:
    schema = Config.model_json_schema()
    keys = {"propertyNames": {"$ref": "#/$defs/Key"}}
    schema["$defs"]["Key"] = {"enum": list(all_keys())}
    schema["properties"]["sweep"] |= keys
    schema["properties"]["cases"]["additionalProperties"] = keys
    # The cases or the grid may name the graphs.
    path = {"required": schema["$defs"]["Input"].pop("required")}
    whole_job = {"required": schema.pop("required"), "properties": {"input": path}}
    schema["anyOf"] = [whole_job, {"required": ["cases"]}, {"required": ["sweep"]}]
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(header | schema | {"title": "eigencut config"}, indent=2) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("schema.json").write_text(schema_text(), encoding="utf-8")
