"""The TSO's own settings."""

from pydantic import Field

from tieline.client.resources import Token
from tieline.protocol.signatures import PublicKey
from tieline_service.settings import Settings


class TsoSettings(Settings):
    dso_urls: dict[str, str] = Field({})
    dso_tokens: dict[str, Token] = Field({}, repr=False)
    dso_keys: dict[str, PublicKey] = Field({})
    n_minus_1: bool | None = None
    retry_s: float = Field(15, ge=0)
    max_offer_bytes: int = Field(128 * 2**20, gt=0)
