"""A DSO's own settings."""

import os
from importlib.util import find_spec
from pathlib import Path

from pydantic import Field, field_validator

from tieline.client.resources import Token
from tieline.grid.case.config import PhysicsName
from tieline.protocol.signatures import PublicKey
from tieline_dso.workers.cluster import check_address
from tieline_service.settings import Settings


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class DsoSettings(Settings):
    tokens = (*Settings.tokens, "peer_token")

    peer_token: Token | None = Field(None, repr=False)
    tso_key: PublicKey | None = None
    physics: PhysicsName | None = None
    workers: int = Field(default_factory=usable_cores, ge=1, le=1024)
    slots_dir: Path | None = None
    dask_address: str | None = None

    @field_validator("dask_address")
    @classmethod
    def _dask_is_installed(cls, address: str | None) -> str | None:
        if address and not find_spec("distributed"):
            raise ValueError("needs Dask: install Tieline with its `dask` extra")
        if address:
            check_address(address)
        return address
