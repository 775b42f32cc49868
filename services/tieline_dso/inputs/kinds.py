"""The keys of each kind of DER, from which the page builds its forms."""

from typing import Any

from tieline.client import Bid
from tieline.client.dso_resources import DerKey, DerKindKeys
from tieline.grid.devices import KINDS
from tieline_dso.model.devices import DEVICES


def der_kinds() -> list[DerKindKeys]:
    states = {kind.table: kind.carried for kind in DEVICES}
    kinds, of_bids = [], Bid.model_json_schema()["properties"]
    for kind, name in KINDS.items():
        schema = kind.model_json_schema()
        registered = {key: own for key, own in schema["properties"].items() if key != "id"}
        needs = dict.fromkeys(registered, "optional") | dict.fromkeys(
            schema["required"], "required"
        )
        only_bid = {key: of_bids[key] for key in kind.bid_keys if key not in registered}
        keys = [
            DerKey(
                name=key,
                type=_type_of(own),
                in_registration=needs.get(key),
                in_bid=key in kind.bid_keys,
            )
            for key, own in (registered | only_bid).items()
        ]
        state = states[name]
        kinds.append(DerKindKeys(kind=name, keys=keys, measured=state.setpoint if state else None))
    return kinds


def _type_of(schema: dict[str, Any]) -> str:
    """Of a choice of types, the first."""
    return str(schema.get("anyOf", [schema])[0].get("type", "string"))
