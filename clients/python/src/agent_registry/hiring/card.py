"""Where a hired agent listens, and what it can be asked."""

import ipaddress
import socket
from contextlib import suppress
from dataclasses import dataclass

import httpx
from a2a.client.card_resolver import parse_agent_card
from a2a.types import AgentCard, AgentInterface
from google.protobuf.json_format import ParseError

from ..async_registry import AsyncRegistry
from ..errors import NotFound, Refused, Unavailable
from ..replies import AgentView

BINDINGS = ["JSONRPC", "HTTP+JSON"]


@dataclass(frozen=True)
class Provider:
    id: str
    org: str
    card: AgentCard
    """With only the interface that will be called."""
    address: httpx.URL
    first_skill: str | None
    """What it is asked to do if the caller does not say."""
    needs: list[str]
    """The capabilities that its guard demands, as far as its card shows them."""


async def find_provider(registry: AsyncRegistry, agent_id: str) -> Provider:
    agent = await registry.get(agent_id)
    if not agent["can_act"]:
        detail = f"{agent_id} is {agent['status']}. Choose another agent."
        raise Refused("agent_cannot_act", detail, {"agent_status": agent["status"]})
    org = agent_id.partition("@")[2]
    partner_node = None if org == await registry.org() else await registry.token_issuer(org)
    try:
        card = parse_agent_card(await registry.card(agent_id))
    except NotFound as error:
        served = error.code == "not_found" and await _served_card(registry, agent_id, agent, partner_node)
        if not served:
            raise
        card = served
    except ParseError as error:
        raise NotFound("not_found", f"The SDK cannot read the card of {agent_id}: {error!s:.200}") from None

    usable = [each for each in card.supported_interfaces if each.protocol_binding.upper() in BINDINGS]
    if not usable:
        raise NotFound("not_found", f"The card of {agent_id} offers neither JSONRPC nor HTTP+JSON.")
    chosen = min(usable, key=lambda each: each.protocol_version.startswith("0."))
    chosen.protocol_binding = chosen.protocol_binding.upper()
    held = agent["capabilities"]
    skills = (skill for skill in (*(each.id for each in card.skills), *held) if _is_held(skill, held))
    address = _address(chosen.url, agent_id, partner_node)
    guards = (
        each.schemes["agent-registry"]
        for each in card.security_requirements
        if "agent-registry" in each.schemes
    )
    needs = list(
        dict.fromkeys(
            [*(each.id for each in card.skills), *(scope for each in guards for scope in each.list)]
        )
    )
    return Provider(agent_id, org, _with_interfaces(card, [chosen]), address, next(skills, None), needs)


def is_loopback(host: str) -> bool:
    """In any spelling that the resolver takes, such as `127.1`."""
    with suppress(OSError, ValueError):
        host = socket.inet_ntoa(socket.inet_aton(host))
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


async def _served_card(
    registry: AsyncRegistry, agent_id: str, agent: AgentView, partner_node: str | None
) -> AgentCard | None:
    """A node of release 1 shares no card, but it or the agent's endpoint may serve one to anybody."""
    local_id = agent_id.partition("@")[0]
    if partner_node and (card := await _fetch_card(registry, f"{partner_node}/v1/registry/{local_id}")):
        return card
    endpoint = agent["metadata"].get("endpoint")
    if not isinstance(endpoint, str):
        return None
    address = _address(endpoint, agent_id, partner_node)
    origin = _origin(endpoint)
    for base in dict.fromkeys((str(address.copy_with(query=None)).rstrip("/"), origin)):
        if card := await _fetch_card(registry, base):
            # Nobody vouches for this card, so it cannot send the call anywhere but to the registered host.
            at_origin = [each for each in card.supported_interfaces if _origin(each.url) == origin]
            if at_origin:
                return _with_interfaces(card, at_origin)
    return None


async def _fetch_card(registry: AsyncRegistry, base: str) -> AgentCard | None:
    headers = {"accept": "application/json", "a2a-version": "1.0"}
    with suppress(Unavailable, ParseError):
        url = f"{base}/.well-known/agent-card.json"
        status, card = await registry.connection.exchange("GET", url, headers=headers)
        if status == 200:
            return parse_agent_card(card)
    return None


def _address(text: str, agent_id: str, partner_node: str | None) -> httpx.URL:
    address = _parsed(text)
    if address.scheme not in ("http", "https") or not address.host or address.userinfo or address.fragment:
        cause = "is not an HTTP address that can be called"
    elif partner_node and is_loopback(address.host) and not is_loopback(_parsed(partner_node).host):
        # A distant partner's "localhost" is the caller's own machine.
        cause = "is on this computer"
    else:
        return address
    raise Unavailable(
        "unreachable",
        f"{agent_id} is registered at {text[:200]!r}, which {cause}. "
        "Its operator must register the address of its guard.",
    )


def _parsed(text: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, ValueError):
        address = httpx.URL(text)
        # Reading the host decodes it, which can fail too.
        if address.host and (address.port or 0) < 2**16:
            return address
    return httpx.URL()


def _origin(text: str) -> str:
    address = _parsed(text)
    return f"{address.scheme}://{address.netloc.decode()}"


def _with_interfaces(card: AgentCard, interfaces: list[AgentInterface]) -> AgentCard:
    return AgentCard(supported_interfaces=interfaces, capabilities=card.capabilities, skills=card.skills)


def _is_held(skill: str, capabilities: list[str]) -> bool:
    """A pattern is not something that an agent can be asked to do."""
    return not skill.endswith("*") and any(
        skill.startswith(held[:-1]) if held.endswith("*") else skill == held for held in capabilities
    )
