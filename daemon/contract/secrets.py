"""Defines passwords and tokens, which no message or log may show."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from daemon.contract.fields import parse_context
from daemon.contract.text import decode_saved
from daemon.contract.values import parse_path


@dataclass(frozen=True)
class Secret:
    """A secret that is given as text, or is in a file or an environment variable.

    It is read anew whenever it is needed, so it can be replaced, and commands that do not need it run without it.
    """

    text: str = field(default="", repr=False)
    file: Path | None = None
    env: str | None = None

    def reveal(self) -> str:
        """Returns the secret's text. Raises ValueError, with a remedy, if its file or variable does not hold one."""
        if self.env and not os.environ.get(self.env):
            raise ValueError(f"the environment has no {self.env}; set it")
        if self.file is None:
            return os.environ[self.env] if self.env else self.text
        try:
            content, _ = decode_saved(self.file.read_bytes(), "")
        except OSError as error:
            raise ValueError(f"{self.file} cannot be read ({error.strerror}); check its name and owner") from None
        except ValueError:
            raise ValueError(f"{self.file} is not text; save it as UTF-8") from None
        text = content.strip()
        if not text or "\n" in text:
            raise ValueError(f"{self.file} must hold one line; put the secret there and nothing else")
        return text


def _parse(value: Any, info: ValidationInfo) -> Secret:
    match value:
        case str() if value:
            return Secret(value)
        case {"file": str(name), **others} if not others:
            return Secret(file=parse_path(name, parse_context(info).folder))
        case {"env": str(name), **others} if name and not others:
            return Secret(env=name)
    raise ValueError('is not a secret; write { file = "PATH" }, { env = "NAME" }, or the text itself in quotes')


_SOURCES = [{"type": "object", "properties": {key: {"type": "string"}}, "required": [key]} for key in ("file", "env")]
#: This is the type of a field that takes a secret in any of its three forms.
SecretValue = Annotated[Secret, PlainValidator(_parse), WithJsonSchema({"anyOf": [{"type": "string"}, *_SOURCES]})]
