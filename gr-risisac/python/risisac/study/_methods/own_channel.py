"""A user's channel model, in a form that travels to the workers and tells when saved trials are stale."""

import contextlib
import hashlib
import inspect
import pickle
from dataclasses import dataclass
from pathlib import Path

from risisac.channel.paths import ChannelModel
from risisac.errors import InputError
from risisac.estimation.user import UserEstimator, find_estimator

__all__ = ["OwnChannel"]


@dataclass(frozen=True, eq=False)
class OwnChannel:
    """A model, or the class in a user's file that makes one.

    Attributes:
        name: Part of the study's identity.
        fingerprint: Changes with the model's code and settings.
    """

    name: str
    fingerprint: str
    source: ChannelModel | UserEstimator

    @classmethod
    def named(cls, name: str, folder: Path) -> "OwnChannel":
        """Resolve `file.py:Class` or `module:Class`, looking in `folder` first."""
        if not all(name.rpartition(":")):
            raise InputError(f"channel_model: must be FILE.py:CLASS or MODULE:CLASS, not {name[:80]!r}")
        code = find_estimator(name, folder)
        channel = cls(name, hashlib.sha256(code.source.encode()).hexdigest(), code)
        channel.model()
        return channel

    @classmethod
    def of(cls, model: ChannelModel) -> "OwnChannel":
        """Wrap an object."""
        name = type(_checked(model, "channel")).__qualname__
        try:
            state = pickle.dumps(model)
        except Exception as error:
            raise InputError(
                f"channel: a study must be able to pickle {name}, so define it at the top level of a file ({error})"
            ) from None
        with contextlib.suppress(OSError, TypeError):
            state += inspect.getsource(type(model)).encode()
        return cls(name, hashlib.sha256(state).hexdigest(), model)

    def model(self) -> ChannelModel:
        if not isinstance(self.source, UserEstimator):
            return self.source
        make = self.source.load()
        try:
            model = make()  # type: ignore[call-arg]
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"{self.name}: must make a channel model without arguments, but raised {cause}") from None
        return _checked(model, self.name)


def _checked(model: ChannelModel, name: str) -> ChannelModel:
    if isinstance(model, type) or not callable(getattr(model, "paths", None)):
        raise InputError(f"{name}: a channel model must be an object with a method paths(link)")
    return model
