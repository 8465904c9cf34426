"""The reference of the HTTP API, from the OpenAPI document that a node serves."""

from collections.abc import Iterator
from typing import Any

from bvc.node.api.openapi import describe_api
from bvc.node.errors import REFUSALS
from bvc.node.packed import JSON, PACKED

from .markup import code, table

_Json = dict[str, Any]

# The page says once that these mirror the default topic's.
_IN_A_TOPIC = "/v1/topics/"
_OBJECTS = ("Instance", "Status", "Certificate", "Error")
_NAMED = {"Id": "id", "Vector": "vector"} | {name: f"[{name}](#{name.lower()})" for name in _OBJECTS}


def http() -> Iterator[str]:
    document = describe_api(dim=2)
    schemas = document["components"]["schemas"]
    yield "## Routes"
    for path, item in document["paths"].items():
        for method, operation in item.items():
            if method != "parameters" and not path.startswith(_IN_A_TOPIC):
                yield f"### `{method.upper()} {path}`"
                yield from _operation(operation, item.get("parameters", []))
    yield "## Objects"
    for name in _OBJECTS:
        yield from (f"### {name}", schemas[name]["description"])
        yield table(["field", "type", "meaning"], _fields(schemas[name]))
    yield "## Error codes"
    yield table(
        ["code", "status", "cause", "in Python"],
        (
            [code(name), str(each["status"]), each["description"], code(REFUSALS[name].raises.__name__)]
            for name, each in schemas["Error"]["properties"]["code"]["x-codes"].items()
        ),
    )


def _operation(operation: _Json, shared: list[_Json]) -> Iterator[str]:
    yield f"{operation['summary']} {operation.get('description', '')}"
    if operation.get("security") == []:
        yield "It needs no token."
    rows = [
        [code(each["name"]), each["in"], _type(each["schema"]), each["description"] + _bounds(each["schema"])]
        for each in [*shared, *operation.get("parameters", [])]
        if each["in"] != "path"
    ]
    if body := operation.get("requestBody"):
        rows += [[name, "body", *rest] for name, *rest in _fields(body["content"][JSON]["schema"])]
    if rows:
        yield table(["parameter", "in", "type", "meaning"], rows)
    answers = operation["responses"]
    yield "\n".join(f"- **{status}**: {_answer(each)}" for status, each in answers.items() if status < 400)
    if refusals := sorted(status for status in answers if status >= 400):
        yield f"[Errors](#error-codes): {', '.join(map(str, refusals))}."


def _answer(response: _Json) -> str:
    media, content = next(iter(response["content"].items()))
    body = _type(content["schema"], with_fields=True) if media == JSON else code(media)
    packed = ", which can be [packed](#packed-bodies)" if PACKED in response["content"] else ""
    return f"{response['description']} Body: {body}{packed}."


def _fields(schema: _Json, prefix: str = "") -> Iterator[list[str]]:
    """Those of a map's values follow the map, as in `peers.NAME.connected`."""
    for name, field in schema["properties"].items():
        optional = "" if name in schema["required"] else ", optional"
        yield [code(prefix + name), _type(field) + optional, field["description"]]
        values = field.get("additionalProperties", {})
        if any("description" in each for each in values.get("properties", {}).values()):
            yield from _fields(values, f"{prefix}{name}.NAME.")


def _type(schema: _Json, with_fields: bool = False) -> str:
    if "$ref" in schema:
        return _NAMED[schema["$ref"].rpartition("/")[2]]
    if choices := schema.get("oneOf") or schema.get("anyOf"):
        return " or ".join(map(_type, choices))
    if "enum" in schema:
        return ", ".join(map(code, schema["enum"]))
    if "items" in schema:
        return f"list of {_type(schema['items'])}"
    if values := schema.get("additionalProperties"):
        return f"map of {_type(values)}"
    if with_fields and "properties" in schema:
        fields = (f"{code(name)} ({_type(each)})" for name, each in schema["properties"].items())
        return f"an object with {', '.join(fields)}"
    return schema["type"]


def _bounds(schema: _Json) -> str:
    names = [name for name in ("default", "maximum") if name in schema]
    return "".join(f" {name.capitalize()}: {schema[name]:g}." for name in names)
