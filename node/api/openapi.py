"""The API's description, with this cluster's dimension and the limits in force."""

from typing import Any, get_args

from ...geometry import MAX_MAGNITUDE
from ...protocol.feeds.ticker import Staleness
from ...protocol.replica.frames import ID_PATTERN
from ...protocol.replica.storage import Status
from ...protocol.ticks import NAME_PATTERN
from .. import limits
from ..errors import REFUSALS
from ..feeds import MAX_PAGE_TICKS
from ..packed import JSON, PACKED
from . import descriptions

_Json = dict[str, Any]

_STRING = {"type": "string"}
_INTEGER = {"type": "integer"}
_NUMBER = {"type": "number"}
_BOOLEAN = {"type": "boolean"}

_REFUSALS = {
    400: "A bad id, input, body or query.",
    401: "The token is wrong or missing.",
    403: "The token allows only GET.",
    404: "The node has not heard of the instance, or has no such feed or topic.",
    408: "The body came too slowly.",
    409: "The instance has another input here, has been pruned, or is a feed's tick.",
    410: "It is past the node's retention.",
    413: "The body is too large.",
    429: "Too many instances are open, or too many requests are waiting.",
    503: "The node is stopping or, for /readyz, is linked to too few peers or is catching up.",
}
_PACKED = {
    "description": "One line of JSON, a line feed, and then the vectors as rows of little-endian doubles. "
    "The line is the JSON body with each vector replaced by the number of its own row, counting from 0, and "
    'with the length of a row as dim: for example {"dim": 2, "input": 0}.',
    "type": "string",
    "contentMediaType": PACKED,
}
_PROPOSAL_REFUSALS = (400, 401, 403, 408, 409, 413, 429, 503)


def describe_api(dim: int) -> _Json:
    paths = _instance_paths() | _stream_paths()
    return {
        "openapi": "3.1.0",
        "info": {"title": "bvc node", "version": "1"},
        "security": [{"token": []}],
        "paths": paths | _feed_paths() | _other_paths() | _topic_paths(paths),
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": _schemas(dim),
        },
    }


def _instance_paths() -> _Json:
    wait = _query("wait", "Seconds to wait while pending.", type="number", maximum=limits.MAX_WAIT_SECONDS)
    one, many = _ref("Instance"), _object({"instances": _array(_ref("Instance"))})
    inputs = _map(_ref("Vector")) | {"propertyNames": _ref("Id"), "maxProperties": limits.MAX_BATCH}
    named = {"name": "id", "in": "path", "required": True, "schema": _ref("Id")}
    propose = _operation("propose", "Give this node's input.", one, _PROPOSAL_REFUSALS, pending=True)
    batch = _operation("proposeMany", "Give inputs, all or none.", many, _PROPOSAL_REFUSALS, pending=True)
    get = _operation("get", "Read an instance.", one, (400, 401, 404, 410, 429, 503), pending=True)
    signed = "The decision, signed by f+1 members."
    certify = _operation("certificate", signed, _ref("Certificate"), (400, 401, 410, 429, 503))
    certify["responses"][202] = _none_yet({"instance": _ref("Id")})
    return {
        "/v1/instances/{id}": {
            "parameters": [named, wait],
            "put": _packable(propose) | _body({"input": _ref("Vector")}),
            "get": _packable(get),
        },
        "/v1/instances/{id}/certificate": {
            "parameters": [named, wait],
            "get": certify,
        },
        "/v1/instances": {
            "parameters": [wait],
            "post": _packable(batch) | _body({"inputs": inputs}),
        },
    }


def _feed_paths() -> _Json:
    named = {"name": "name", "in": "path", "required": True, "schema": _STRING}
    after = {"name": "after", "in": "query", "description": "Only a newer tick.", "schema": _ref("Id")}
    wait = _query("wait", "Seconds to wait for one.", type="number", maximum=limits.MAX_WAIT_SECONDS)
    refusals = (400, 401, 403, 404, 408, 413, 503)
    pushed = _object({"feed": _STRING}, reason=_STRING)
    push = _operation("push", "Give this node a reading. With a reason, it is not used.", pushed, refusals)
    push |= _body({"input": _ref("Vector")}, time={"anyOf": [_NUMBER, _STRING, {"type": "null"}]})
    ticks = _object({"instances": _array(_ref("Instance"))})
    history = _operation("history", "Decided ticks, oldest first.", ticks, (400, 401, 404, 503))
    end = {"in": "query", "description": "RFC 3339 with a zone, or Unix seconds.", "schema": _STRING}
    ends = [end | {"name": name} for name in ("since", "until")]
    limit = _query("limit", "The most ticks.", type="integer", maximum=MAX_PAGE_TICKS)
    limit["schema"] |= {"minimum": 1, "default": MAX_PAGE_TICKS}
    latest = _operation("latest", "The newest decided tick.", _ref("Instance"), (400, 401, 404, 429, 503))
    clock = _object({"start": _STRING, "seconds": _NUMBER})
    _packable(latest)["responses"][202] = _none_yet({"feed": _STRING, "clock": clock})
    return {
        "/v1/feeds/{name}/history": {"parameters": [named, *ends, limit], "get": _packable(history)},
        "/v1/feeds/{name}": {
            "parameters": [named],
            "put": push,
            "get": latest | {"parameters": [after, wait]},
        },
    }


def _none_yet(fields: _Json) -> _Json:
    return {"description": "There is none yet.", **_content(_object(fields | {"reason": _STRING}))}


def _topic_paths(paths: _Json) -> _Json:
    """A topic's vectors have a length of their own."""
    named = {
        "name": "topic",
        "in": "path",
        "required": True,
        "schema": _STRING | {"pattern": f"^{NAME_PATTERN}$"},
    }
    found = {}
    for path, item in _in_any_topic(paths).items():
        for method in item.keys() - {"parameters"}:
            item[method]["operationId"] += "InTopic"
            item[method]["responses"][404] = {"description": _REFUSALS[404], **_content(_ref("Error"))}
        found[path.replace("/v1", "/v1/topics/{topic}")] = item | {"parameters": [named, *item["parameters"]]}
    return found


def _in_any_topic(part: Any) -> Any:
    """A copy whose vectors may have any length."""
    if part in (_ref("Vector"), _ref("Instance")):
        return _ref("Topic" + part["$ref"].rpartition("/")[2])
    if isinstance(part, dict):
        return {key: _in_any_topic(value) for key, value in part.items()}
    return list(map(_in_any_topic, part)) if isinstance(part, list) else part


def _stream_paths() -> _Json:
    after = _query("after", "The last sequence seen here, or 0 for the oldest kept.", type="integer")
    resumed = {"name": "Last-Event-ID", "in": "header", "schema": _INTEGER, "description": "Overrides after."}
    events = "Events whose data is an Instance and whose id is its sequence."
    stream = _operation("decisions", events, _STRING, (400, 401, 410, 429, 503), media="text/event-stream")
    return {"/v1/decisions": {"parameters": [after, resumed], "get": stream}}


def _other_paths() -> _Json:
    public = {
        "/livez": _operation("livez", "The node is running.", _object({"alive": _BOOLEAN})),
        "/readyz": _operation(
            "readyz", "It is linked to enough peers, and has caught up.", _object({"ready": _BOOLEAN}), (503,)
        ),
        "/metrics": _operation("metrics", "Prometheus metrics.", _STRING, media="text/plain"),
        "/openapi.json": _operation("openapi", "This description.", {"type": "object"}),
    }
    return {
        "/v1/status": {"get": _operation("status", "Peers, load and misbehaviour.", _ref("Status"), (401,))},
        **{path: {"get": operation | {"security": []}} for path, operation in public.items()},
    }


def _schemas(dim: int) -> _Json:
    coordinate = {"type": "number", "minimum": -MAX_MAGNITUDE, "maximum": MAX_MAGNITUDE}
    instance = {
        "instance": _ref("Id"),
        "status": {"enum": [status for status in get_args(Status) if status != "pruned"]},
        "decision": _nullable(_ref("Vector")),
        "rounds": _nullable(_INTEGER),
        "input": _nullable(_ref("Vector")),
    }
    trace = _array(_object({"round": _INTEGER, "value": _ref("Vector")}))
    staleness = {"enum": list(get_args(Staleness))}
    declaration = {"every_seconds": _NUMBER, "max_age_seconds": _NUMBER}
    feed = declaration | {
        "instance": _nullable(_ref("Id")),
        "age_seconds": _nullable(_NUMBER),
        "stale": _nullable(staleness),
        "reason": _nullable(_STRING),
        "reading_age_seconds": _nullable(_NUMBER),
        "nodes_with_reading": _INTEGER,
        "next_tick": _STRING,
        "topic": _nullable(_STRING),
        "tolerance": _nullable(_NUMBER),
        "spread": _nullable(_NUMBER),
        "beyond_tolerance": _array(_STRING),
        "declared_differently": _map(_nullable(_object(declaration))),
    }
    peer = {
        "connected": _BOOLEAN,
        "address": _STRING,
        "problem": _nullable(_STRING),
        "revision": _nullable(_STRING),
        "cluster_file": _nullable(_STRING),
    }
    status = {
        "name": _STRING,
        "ready": _BOOLEAN,
        "unready_because": _nullable(_STRING),
        "behind": _BOOLEAN,
        "rejoining": _BOOLEAN,
        "unread_peers": _array(_STRING),
        "byzantine": _nullable(_STRING),
        "uptime_seconds": _NUMBER,
        "version": _STRING,
        "wire_version": _INTEGER,
        "fingerprint": _STRING,
        "revision": _STRING,
        "parameters": {"type": "object"},
        "open_instances": _INTEGER,
        "last_sequence": _INTEGER,
        "peers": _map(_described(_object(peer), descriptions.PEER)),
        "misbehaviour": _map(_map(_INTEGER)),
        "doubts": _map(_array(_STRING)),
        "rejections": _map(_INTEGER),
        "feeds": _map(_described(_object(feed), descriptions.FEED)),
    }
    always = {name: status[name] for name in ("ready", "unready_because", "fingerprint", "parameters")}
    running = {
        name: status[name]
        for name in ("behind", "rejoining", "unread_peers", "open_instances", "last_sequence")
    }
    link = _object({name: peer[name] for name in ("connected", "problem")} | {"offered": _BOOLEAN})
    status["idle_feeds"] = _map(_STRING)
    topic = _object(
        always | {"running": _BOOLEAN}, **running, peers=_map(_described(link, descriptions.PEER))
    )
    status["topics"] = _map(_described(topic, descriptions.STATUS))
    codes = {
        code: {"status": each.status, "description": descriptions.CODES[code]}
        for code, each in REFUSALS.items()
    }
    schemas = {
        "Id": _STRING | {"pattern": f"^{ID_PATTERN}$"},
        "Vector": _array(coordinate) | {"minItems": dim, "maxItems": dim},
        "Instance": _object(
            instance,
            tolerated=_INTEGER,
            reason=_STRING,
            sequence=_INTEGER,
            heard=_array(_STRING),
            time=_STRING | {"format": "date-time"},
            age_seconds=_NUMBER,
            stale=staleness,
            distances=_map(_NUMBER),
            spread=_NUMBER,
            beyond_tolerance=_array(_STRING),
            trace=trace,
            received=_array(_object({"node": _INTEGER, "value": _ref("Vector")})),
        ),
        "Certificate": _object(
            {
                "payloadType": _STRING,
                "payload": _STRING,
                "signatures": _array(_object({"keyid": _STRING, "sig": _STRING})),
            }
        ),
        "Packed": _PACKED,
        "Status": _object(status),
        "Error": _object({"error": _STRING}, code=_STRING | {"examples": list(REFUSALS), "x-codes": codes}),
    }
    for name, (text, fields) in descriptions.SCHEMAS.items():
        schemas[name] = _described(schemas[name], fields) | {"description": text}
    return schemas | {"TopicVector": _array(coordinate), "TopicInstance": _in_any_topic(schemas["Instance"])}


def _operation(
    name: str,
    summary: str,
    schema: _Json,
    refusals: tuple[int, ...] = (),
    *,
    pending: bool = False,
    media: str = JSON,
) -> _Json:
    answers = {200: "None is pending.", 202: "Still pending."} if pending else {200: "Success."}
    responses = {code: {"description": text, **_content(schema, media)} for code, text in answers.items()}
    responses |= {code: {"description": _REFUSALS[code], **_content(_ref("Error"))} for code in refusals}
    more = {"description": descriptions.OPERATIONS[name]} if name in descriptions.OPERATIONS else {}
    return {"operationId": name, "summary": summary, **more, "responses": responses}


def _body(fields: _Json, **optional: _Json) -> _Json:
    body = _content(
        _described(_object(fields, **optional), descriptions.BODY) | {"additionalProperties": False}
    )
    body["content"][PACKED] = {"schema": _ref("Packed")}
    return {"requestBody": {"required": True, **body}}


def _packable(operation: _Json) -> _Json:
    for code in operation["responses"].keys() & {200, 202}:
        operation["responses"][code]["content"][PACKED] = {"schema": _ref("Packed")}
    return operation


def _content(schema: _Json, media: str = JSON) -> _Json:
    return {"content": {media: {"schema": schema}}}


def _query(name: str, text: str, **schema: object) -> _Json:
    schema |= {"minimum": 0, "default": 0}
    return {"name": name, "in": "query", "description": text, "schema": schema}


def _object(required: _Json, **optional: _Json) -> _Json:
    return {"type": "object", "required": list(required), "properties": required | optional}


def _described(schema: _Json, texts: dict[str, str]) -> _Json:
    fields = {name: each | {"description": texts[name]} for name, each in schema["properties"].items()}
    return schema | {"properties": fields}


def _map(values: _Json) -> _Json:
    return {"type": "object", "additionalProperties": values}


def _array(items: _Json) -> _Json:
    return {"type": "array", "items": items}


def _nullable(schema: _Json) -> _Json:
    return {"oneOf": [schema, {"type": "null"}]}


def _ref(name: str) -> _Json:
    return {"$ref": f"#/components/schemas/{name}"}
