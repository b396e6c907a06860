"""People, the apps that may act for them, and their consents."""

from collections.abc import AsyncIterator, Sequence
from datetime import datetime
from typing import Any, Literal, NotRequired, TypedDict, cast
from urllib.parse import quote

from .connection import AsyncConnection, exact_time, present
from .errors import InvalidInput

PersonStatus = Literal["active", "lapsed", "suspended", "erased"]


class Confirmation(TypedDict):
    """What a change has with `confirm=True`."""

    partners: NotRequired[list[dict[str, str]]]
    gateways: NotRequired[str]
    receipt: NotRequired[dict[str, Any]]


class Person(Confirmation):
    id: str
    name: str | None
    """None once she is erased."""
    groups: list[str]
    status: PersonStatus
    signed_in_at: str | None
    until: str | None
    """Her consents give nothing after this, until she signs in again."""
    suspended_at: str | None
    consents: int


class App(Confirmation):
    id: str
    client_id: str
    redirect_uris: list[str]
    revision: int
    removed_at: str | None


class Consent(Confirmation):
    consent_id: str
    person: str
    person_name: str | None
    to: str
    at: str
    capabilities: list[str]
    service: dict[str, str] | None
    status: Literal["active", "lapsed", "revoked", "expired", "app_removed"]
    until: str
    ended_at: str | None


class GivenConsent(Consent):
    token: str
    """For the agent. It is shown only now."""


class PeopleCalls:
    """`person` is her name or her ID. `confirm` waits until a change holds at every partner and gateway."""

    connection: AsyncConnection

    async def people(
        self, *, q: str | None = None, group: str | None = None, status: PersonStatus | None = None
    ) -> AsyncIterator[Person]:
        """Those who have signed in. `q` is a part of a name."""
        async for page in self.connection.pages("/v1/people", {"q": q, "group": group, "status": status}):
            for person in page["people"]:
                yield person

    async def person(self, person: str) -> Person:
        return cast(Person, await self.connection.call("GET", f"/v1/people/{segment(person)}"))

    async def suspend_person(
        self, person: str, reason: str | None = None, *, confirm: bool = False
    ) -> Person:
        """Ends her consents and her roles."""
        return await self._change_person("suspend", person, reason, confirm)

    async def unsuspend_person(self, person: str, reason: str | None = None) -> Person:
        """She can sign in again. No consent comes back."""
        return await self._change_person("unsuspend", person, reason, False)

    async def erase_person(self, person: str, reason: str | None = None, *, confirm: bool = False) -> Person:
        """Removes her name and groups, and ends her consents. A suspension stands."""
        return await self._change_person("erase", person, reason, confirm)

    async def add_app(
        self,
        app_id: str,
        redirect_uris: Sequence[str] | None = None,
        *,
        client_id: str | None = None,
        reason: str | None = None,
    ) -> App:
        body = {"id": app_id, "redirect_uris": redirect_uris, "client_id": client_id, "reason": reason}
        return cast(App, await self.connection.call("POST", "/v1/apps", present(body)))

    async def apps(self) -> AsyncIterator[App]:
        async for page in self.connection.pages("/v1/apps", {}):
            for app in page["apps"]:
                yield app

    async def app(self, app_id: str) -> App:
        return cast(App, await self.connection.call("GET", f"/v1/apps/{segment(app_id)}"))

    async def update_app(
        self,
        app_id: str,
        redirect_uris: Sequence[str] | None = None,
        *,
        client_id: str | None = None,
        reason: str | None = None,
        revision: int | None = None,
    ) -> App:
        """Each field that is given replaces the old value whole."""
        body = {
            "redirect_uris": redirect_uris,
            "client_id": client_id,
            "reason": reason,
            "revision": revision,
        }
        return cast(App, await self.connection.call("PATCH", f"/v1/apps/{segment(app_id)}", present(body)))

    async def remove_app(self, app_id: str, *, confirm: bool = False) -> App:
        """Ends its consents too."""
        path, query = f"/v1/apps/{segment(app_id)}", {"confirm": confirm or None}
        return cast(App, await self.connection.call("DELETE", path, query=query))

    async def add_consent(
        self,
        to: str,
        capabilities: Sequence[str],
        *,
        at: str | None = None,
        until: datetime | str | None = None,
    ) -> GivenConsent:
        """Lets the agent `to` act for the person whose JWT is this client's token."""
        body = {"to": to, "capabilities": capabilities, "at": at, "until": exact_time(until, "until")}
        return cast(GivenConsent, await self.connection.call("POST", "/v1/consents", present(body)))

    async def consents(
        self, *, person: str | None = None, to: str | None = None, status: Literal["open", "all"] = "open"
    ) -> AsyncIterator[Consent]:
        async for page in self.connection.pages(
            "/v1/consents", {"person": person, "to": to, "status": status}
        ):
            for consent in page["consents"]:
                yield consent

    async def consent(self, consent_id: str) -> Consent:
        return cast(Consent, await self.connection.call("GET", f"/v1/consents/{segment(consent_id)}"))

    async def revoke_consent(self, consent_id: str, *, confirm: bool = False) -> Consent:
        path, query = f"/v1/consents/{segment(consent_id)}", {"confirm": confirm or None}
        return cast(Consent, await self.connection.call("DELETE", path, query=query, repeatable=True))

    async def _change_person(self, verb: str, person: str, reason: str | None, confirm: bool) -> Person:
        path, query = f"/v1/people/{segment(person)}/{verb}", {"confirm": confirm or None}
        return cast(Person, await self.connection.call("POST", path, present({"reason": reason}), query))


def segment(name: str) -> str:
    """A person's name may hold anything, and must not lead to another route."""
    if name in ("", ".", ".."):
        raise InvalidInput("invalid_request", f"{name!r} is not a name or an ID.")
    return quote(name, safe="")
