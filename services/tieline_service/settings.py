"""Settings that both services share. Each is read from the environment as ``TIELINE_<NAME>``."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, FilePath, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict, SettingsError

from tieline.client.resources import Token
from tieline.errors import InputError, Problem
from tieline.protocol.signatures import Signer, new_signing_key
from tieline_service.files import naming_failure, write_private


class Settings(BaseSettings):
    """A setting comes from an argument, the environment or a file in the secrets folder."""

    model_config = SettingsConfigDict(
        env_prefix="TIELINE_", env_ignore_empty=True, hide_input_in_errors=True
    )
    tokens: ClassVar[tuple[str, ...]] = ("operator_token", "viewer_token")

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    state_dir: Path = Path(".tieline")
    secrets_dir: Path | None = None
    operator_token: Token | None = Field(None, repr=False)
    viewer_token: Token | None = Field(None, repr=False)
    signing_key: str | None = Field(None, repr=False)
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    ca_file: FilePath | None = None
    cors_origins: Annotated[list[str], NoDecode] = []
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    max_body_bytes: int = Field(4 * 2**20, gt=0)
    max_queued: int = Field(8, gt=0)
    max_streams: int = Field(256, gt=0)
    keep_rounds: int | None = Field(None, gt=0, lt=2**31)
    exit_with_stdin: bool = False

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split(cls, value: object) -> object:
        return value.replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("signing_key")
    @classmethod
    def _signs(cls, pem: str | None) -> str | None:
        if pem:
            Signer(pem)
        return pem

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("TIELINE_TLS_KEY needs TIELINE_TLS_CERT")
        given = [token for name in self.tokens if (token := getattr(self, name))]
        if len(set(given)) < len(given):
            raise ValueError("each role needs a token of its own")
        return self

    @classmethod
    def load(cls, default_state_dir: Path, **given: Any) -> Self:
        """Read the settings, and generate into the secrets folder any token or key not set."""
        given = {name: value for name, value in given.items() if value is not None}
        first = cls.read(**given)
        state_dir = first.state_dir if "state_dir" in first.model_fields_set else default_state_dir
        folder = first.secrets_dir or state_dir / "secrets"
        given |= {"state_dir": state_dir, "secrets_dir": folder}
        for name in cls.tokens:
            if getattr(first, name) is None:
                ensure_token(folder, name)
        if first.signing_key is None:
            with suppress(InputError):  # With a read-only folder and no key, it does not sign.
                ensure_signing_key(folder)
        return cls.read(_secrets_dir=folder if folder.is_dir() else None, **given)

    @classmethod
    def read(cls, **given: Any) -> Self:
        """The settings as given, and otherwise from the environment. Raises `InputError`."""
        try:
            return cls(**given)
        except ValidationError as error:
            problems = [Problem(e["msg"], place=_variable(e["loc"])) for e in error.errors()]
            raise InputError(*problems) from None
        except (SettingsError, OSError, UnicodeError) as error:
            raise InputError(f"cannot read the settings: {error}") from None


def _variable(place: tuple[int | str, ...]) -> str | None:
    if not place:
        return None
    return ".".join([f"TIELINE_{place[0]}".upper(), *map(str, place[1:])])


def secret_file(folder: Path, setting: str) -> Path:
    """The file in a secrets folder that gives one setting."""
    return folder / f"tieline_{setting}"


def ensure_token(folder: Path, setting: str) -> str:
    """The token that a secrets folder holds for a setting, generated if it has none."""
    return _ensure(folder, setting, lambda: secrets.token_hex(24))


def ensure_signing_key(folder: Path) -> str:
    """The same for the private key."""
    return _ensure(folder, "signing_key", new_signing_key)


def _ensure(folder: Path, setting: str, generate: Callable[[], str]) -> str:
    with naming_failure(secret_file(folder, setting), "read") as file:
        if not file.exists():
            write_private(file, generate())
        return file.read_text("utf-8").strip()
