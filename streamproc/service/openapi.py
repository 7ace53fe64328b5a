"""The OpenAPI description of the HTTP API."""

from collections.abc import Mapping
from typing import Any

from streamproc.core.notes import KINDS, LONGEST
from streamproc.ledger.columns import COLUMNS, TEXTS
from streamproc.ledger.rows import CAUSES
from streamproc.plan.schemas import result_schema
from streamproc.plugin import BasePlugin
from streamproc.service.parameters import LARGEST_PAGE, USUAL_PAGE

_TEXT, _TIME = {"type": "string"}, {"type": "string", "format": "date-time"}
_PARAMETERS = {
    "asset": ("Only this asset, or `farm`", _TEXT),
    "plugin": ("Only this plugin", _TEXT),
    "kind": ("Only this kind of event", _TEXT),
    "from": (
        "Epoch seconds, or ISO 8601. Without a zone: UTC for results and events, else the site's",
        _TEXT,
    ),
    "to": ("The same", _TEXT),
    "by": ("The length of a period. By default there is one.", _TEXT | {"enum": ["day", "month", "year"]}),
    "limit": (
        "The size of a page",
        {"type": "integer", "minimum": 1, "maximum": LARGEST_PAGE, "default": USUAL_PAGE},
    ),
    "after": ("Where a page begins. It is part of the address in `next`.", _TEXT),
}


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _or_null(schema: Mapping[str, Any]) -> dict[str, Any]:
    return {**schema, "type": [schema["type"], "null"]}


def _amount(unit: str) -> dict[str, Any]:
    return {"type": "number", "description": unit}


def _list_of(name: str) -> dict[str, Any]:
    return {"type": "array", "items": {"$ref": f"#/components/schemas/{name}"}}


def _json(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}


def _errors(**causes: str) -> dict[str, Any]:
    return {
        status[1:]: {"description": text} | _json(_object(error=_TEXT)) for status, text in causes.items()
    }


def _get(summary: str, parameters: str, answer: dict[str, Any]) -> dict[str, Any]:
    chosen = ((name, *_PARAMETERS[name]) for name in parameters.split())
    errors = _errors(
        _400="A wrong parameter", _404="No such asset, plugin or kind", _503="The history cannot be read"
    )
    return {
        "get": {
            "summary": summary,
            "parameters": [
                {"name": n, "in": "query", "description": text, "schema": s} for n, text, s in chosen
            ],
            "responses": {
                "200": {"description": summary} | _json(answer),
                "401": {"description": "The site file sets a token, and it is missing or wrong"},
                **errors,
            },
        }
    }


def _writing(summary: str, status: str, **errors: str) -> dict[str, Any]:
    refusals = _errors(
        _401="The operator's token is missing or wrong",
        _403="The site file sets no operator_token, or another web page sent this",
        _429="Too many notes in a short time",
        _503="The notes cannot be stored",
        **errors,
    )
    answer = {"description": "The note"} | _json({"$ref": "#/components/schemas/note"})
    return {"summary": summary, "security": [{"operator": []}], "responses": {status: answer} | refusals}


def openapi(plugins: Mapping[str, type[BasePlugin]]) -> dict[str, Any]:
    """The OpenAPI description of the HTTP routes, for a site that runs these plugins."""
    following = _or_null(_TEXT) | {"description": "The address of the next page, from the server's root"}
    entry = {name: _amount("kWh") for name in ("produced", "potential", "consumed")}
    entry["lost"] = _object(**{cause: _amount("kWh") for cause in CAUSES})
    entry |= {name: _amount("s") for name in ("time_without_data", "time_without_potential")}
    names = dict.fromkeys(("id", "site", "asset", "kind", "message"), _TEXT)
    span = dict.fromkeys(("from", "to"), _or_null(_TIME))
    note = {"asset": _TEXT, "kind": _TEXT | {"enum": list(KINDS)}, "start": _TIME, "end": _or_null(_TIME)}
    note |= {key: _or_null(_TEXT) | {"maxLength": most} for key, most in LONGEST.items()}
    adding = _writing(
        "Store a note. Its `start` is by default now.", "201", _400="A wrong field", _413="Too long"
    )
    adding["requestBody"] = _json(_object(**note) | {"required": ["asset", "kind"]})
    withdrawing = _writing("Withdraw a note. Its record stays.", "200", _404="No such note")
    withdrawing["parameters"] = [{"name": "id", "in": "path", "required": True, "schema": _TEXT}]
    return {
        "openapi": "3.1.0",
        "info": {"title": "streamproc", "version": "1"},
        "security": [{}, {"token": []}],
        "paths": {
            "/api/v1/results": _get(
                "The results whose windows end from `from` to `to`, in time order",
                "asset plugin from to limit after",
                _object(results=_list_of("result"), next=following),
            ),
            "/api/v1/events": _get(
                "The events that overlap the time, by their start",
                "asset kind from to limit after",
                _object(events=_list_of("event"), next=following),
            ),
            "/api/v1/energy": _get(
                "The energy produced and lost after `from` and up to `to`, by turbine and cause",
                "asset from to",
                _object(**span, turbines=_list_of("turbine"), total=_object(**entry)),
            ),
            "/api/v1/ledger": _get(
                "For each period, a row for each turbine and one for the farm",
                "asset from to by",
                _object(ledger=_list_of("row")),
            ),
            "/api/v1/notes": {"post": adding}
            | _get(
                "The notes that overlap the time, by their start; withdrawn ones too",
                "asset from to limit after",
                _object(notes=_list_of("note"), next=following),
            ),
            "/api/v1/notes/{id}": {"delete": withdrawing},
        },
        "components": {
            "securitySchemes": {key: {"type": "http", "scheme": "bearer"} for key in ("token", "operator")},
            "schemas": {
                "result": {key: part for key, part in result_schema(plugins).items() if key != "$schema"},
                "event": _object(
                    **names, start=_TIME, end=_or_null(_TIME), energy_lost=_or_null(_amount("kWh"))
                ),
                "turbine": _object(asset=_TEXT, **entry),
                "row": _object(**{n: _or_null(_TEXT if n in TEXTS else {"type": "number"}) for n in COLUMNS}),
                "note": _object(id=_TEXT, **note, made=_TIME, withdrawn=_or_null(_TIME)),
            },
        },
    }
