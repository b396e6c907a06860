"""A client for agent-registry nodes."""

from .agent import Agent
from .async_agent import AsyncAgent
from .async_registry import AsyncRegistry
from .errors import Conflict, InvalidInput, NotFound, Refused, RegistryError, Unavailable
from .keys import PrivateKey
from .registry import Registry
from .replies import (
    Activity,
    AgentPage,
    AgentView,
    Changed,
    Delegation,
    DelegationVerdict,
    Found,
    Grant,
    RemovedGrant,
    Right,
    Rights,
    SignedMessage,
    Verdict,
)
from .signing import sign_jwt, sign_message, signing_input

__all__ = [
    "Activity",
    "Agent",
    "AgentPage",
    "AgentView",
    "AsyncAgent",
    "AsyncRegistry",
    "Changed",
    "Conflict",
    "Delegation",
    "DelegationVerdict",
    "Found",
    "Grant",
    "InvalidInput",
    "NotFound",
    "PrivateKey",
    "Refused",
    "Registry",
    "RegistryError",
    "RemovedGrant",
    "Right",
    "Rights",
    "SignedMessage",
    "Unavailable",
    "Verdict",
    "sign_jwt",
    "sign_message",
    "signing_input",
]
