"""A client for agent-registry nodes."""

from .agent import Agent
from .async_agent import AsyncAgent
from .async_registry import AsyncRegistry
from .call_approvals import CallApproval
from .calls import CallBatch, CallGap, CallPage, CallRecord, EvidencePage
from .errors import Conflict, InvalidInput, NotFound, Refused, RegistryError, TaskFailed, Unavailable
from .hiring.types import Artifact, Content, HireProgress, HireResult
from .keys import PrivateKey
from .people import App, Consent, GivenConsent, Person
from .registry import Registry
from .replies import (
    Activity,
    AgentPage,
    AgentView,
    AuditEntry,
    CallLimit,
    Changed,
    Delegation,
    DelegationVerdict,
    Found,
    Grant,
    Lookups,
    RankedAgent,
    RemovedGrant,
    Right,
    Rights,
    SearchResult,
    Service,
    SignedMessage,
    Verdict,
    WhoAmI,
)
from .review import GrantAdvice, HeldRight, PartnerRights
from .signing import sign_jwt, sign_message, signing_input
from .tracing import trace

__all__ = [
    "Activity",
    "Agent",
    "AgentPage",
    "AgentView",
    "App",
    "Artifact",
    "AsyncAgent",
    "AsyncRegistry",
    "AuditEntry",
    "CallApproval",
    "CallBatch",
    "CallGap",
    "CallLimit",
    "CallPage",
    "CallRecord",
    "Changed",
    "Conflict",
    "Consent",
    "Content",
    "Delegation",
    "DelegationVerdict",
    "EvidencePage",
    "Found",
    "GivenConsent",
    "Grant",
    "GrantAdvice",
    "HeldRight",
    "HireProgress",
    "HireResult",
    "InvalidInput",
    "Lookups",
    "NotFound",
    "PartnerRights",
    "Person",
    "PrivateKey",
    "RankedAgent",
    "Refused",
    "Registry",
    "RegistryError",
    "RemovedGrant",
    "Right",
    "Rights",
    "SearchResult",
    "Service",
    "SignedMessage",
    "TaskFailed",
    "Unavailable",
    "Verdict",
    "WhoAmI",
    "sign_jwt",
    "sign_message",
    "signing_input",
    "trace",
]
