"""Build one driver from its settings, and say plainly what is wrong with a lab's own."""

import inspect
import traceback
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from drivers import protocols
from drivers.errors import DeviceError
from drivers.radio.analyser import RadioAnalyser
from testbed.bench.driver_registry import driver_class
from testbed.config.driver_names import is_built_in
from testbed.errors import InputError

_PROTOCOLS: dict[str, type] = {
    "surface": protocols.Surface,
    "amplifiers": protocols.Amplifiers,
    "supply": protocols.Supply,
    "generator": protocols.Generator,
    "analyser": protocols.Analyser,
    "vna": protocols.NetworkAnalyser,
}


class OpenDevices(ExitStack):
    """Closes the devices that were opened with it, the last one first."""

    def __init__(self, shared: dict[tuple[object, str], Any] | None = None) -> None:
        super().__init__()
        self.shared = {} if shared is None else shared
        """The devices that can fill several roles, by class and address, so each is opened once."""


@dataclass(frozen=True)
class DriverCall:
    """How the driver of one role is built from its section of the bench file.

    Most drivers fill one role, and are built as `Class(address, *arguments, **keywords)`. A class
    that has a method such as `as_generator` can fill several. It is built once, as
    `Class(address)`, and each role is then `device.as_generator(*arguments, **keywords)`.

    Attributes:
        role: surface, amplifiers, supply, generator, analyser or vna.
        driver: The driver's name in the bench file.
        arguments: Passed by position, the address first. The keys are their names in messages.
        keywords: Passed by name.
        defaults: Passed by name, but only those that the driver takes.
        role_keywords: Given for a software radio. They alone go to the role's method, and the
            other keywords go to the class.
    """

    role: str
    driver: str
    arguments: Mapping[str, Any]
    keywords: Mapping[str, Any]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    role_keywords: Mapping[str, Any] = field(default_factory=dict)

    @property
    def address(self) -> str:
        return str(next(iter(self.arguments.values()), ""))

    def check(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Load the class, and refuse arguments that it does not take.

        Returns the keywords for the class, and those for its role's method if it has one.
        """
        kind = driver_class(self.role, self.driver)
        bare = replace(self, keywords=self.role_keywords, defaults={})
        if not (role_method := getattr(kind, f"as_{self.role}", None)):
            whole = replace(self, keywords={**self.keywords, **self.role_keywords})
            return whole._bind(kind, self.arguments), {}
        of_class, of_role = (self, bare) if self.role_keywords else (bare, self)
        return (
            of_class._bind(kind, {"address": self.address}),
            of_role._bind(partial(role_method, kind), dict(list(self.arguments.items())[1:])),
        )

    def _bind(self, function: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
        try:
            signature = inspect.signature(function)
        except ValueError:  # A compiled class may have none.
            return {**self.defaults, **self.keywords}
        takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
        taken = {k: v for k, v in self.defaults.items() if takes_any or k in signature.parameters}
        keywords = {**taken, **self.keywords}
        try:
            signature.bind(*arguments.values(), **keywords)
        except TypeError as error:
            given = ", ".join([*(f"its {name}" for name in arguments), *keywords])
            raise InputError(
                f"the {self.role} driver {self.driver} cannot be built from {given or 'nothing'}: "
                f"{error}. It takes ({', '.join(signature.parameters)}). Change the class, or the "
                "keys and options of its section in the bench file."
            ) from error
        return keywords

    def build(self, opened: OpenDevices) -> Any:
        """Build the driver, without checking that it has all the methods of its role."""
        keywords = self.check()
        try:
            return self._construct(opened, *keywords)
        except (DeviceError, InputError):
            raise
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            raise DeviceError(
                self.role.capitalize() + f" at {self.address}" * bool(self.address),
                f"its driver {self.driver} could not be built ({type(error).__name__}: {error}, "
                f"in {place.filename}, line {place.lineno})",
                "Check the device, and its address and options in the bench file.",
            ) from error

    def _construct(
        self, opened: OpenDevices, keywords: Mapping[str, Any], of_role: Mapping[str, Any]
    ) -> Any:
        def closed_later(device: Any) -> Any:
            return opened.enter_context(closing(device)) if hasattr(device, "close") else device

        kind, arguments = driver_class(self.role, self.driver), list(self.arguments.values())
        if not hasattr(kind, f"as_{self.role}"):
            return closed_later(kind(*arguments, **keywords))
        if (kind, self.address) not in opened.shared:
            opened.shared[kind, self.address] = closed_later(kind(self.address, **keywords))
        device = opened.shared[kind, self.address]
        # Only the device is closed: a role that closed first could not tell the others.
        role = getattr(device, f"as_{self.role}")(*arguments[1:], **of_role)
        # A radio's receiver has a thread to end first.
        return closed_later(role) if isinstance(role, RadioAnalyser) else role

    def open(self, opened: OpenDevices) -> Any:
        """Build the driver, and refuse a lab's own if it lacks part of its role."""
        device, protocol = self.build(opened), _PROTOCOLS[self.role]
        if is_built_in(self.role, self.driver):
            return device
        if missing := _missing(device, protocol):
            raise InputError(
                f"the {self.role} driver {self.driver} lacks {', '.join(missing)}. It needs all "
                f"that drivers.protocols.{protocol.__name__} lists."
            )
        if not hasattr(device.identity, "virtual"):
            raise InputError(
                f"the identity of the {self.role} driver {self.driver} must be a "
                f"drivers.protocols.Identity, not a {type(device.identity).__name__}."
            )
        return device


def _missing(device: object, protocol: type) -> list[str]:
    """A class that inherits from its protocol has empty methods, which do not count."""
    return sorted(
        name
        for base in protocol.__mro__
        for name, empty in vars(base).items()
        if name[0] != "_"
        and (not hasattr(device, name) or inspect.getattr_static(device, name, None) is empty)
    )
