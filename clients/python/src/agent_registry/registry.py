"""The sync form of `AsyncRegistry`."""

from typing import Self

import httpx

from .async_registry import AsyncRegistry
from .bearer import TokenFile
from .blocking import blocking, blocking_iterator, run
from .connection import Connection
from .keys import Key
from .transport import BlockingTransport


class Registry:
    """A change is signed with `key` (the agent's) or `owner_key`, or else rests on an admin `token`.

    `url` and `token` default to AGENT_REGISTRY_URL and AGENT_REGISTRY_TOKEN. With `org`, no node can have
    a key sign for another organisation. `read_as` is an agent's ID or an owner's fingerprint, and its key.
    `token_file` holds the token, and is read again for each call.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        token_file: TokenFile | None = None,
        org: str | None = None,
        read_as: tuple[str, Key] | None = None,
        http: httpx.Client | None = None,
    ) -> None:
        transport = BlockingTransport(http)
        self._wrap(
            AsyncRegistry(url, token=token, token_file=token_file, org=org, read_as=read_as, http=transport)
        )

    def _wrap(self, registry: AsyncRegistry) -> Self:
        self._async = registry
        self.connection = Connection(registry.connection)
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def org(self) -> str:
        return run(self._async.org())

    close = blocking(AsyncRegistry.close)
    local_id = blocking(AsyncRegistry.local_id)

    whoami = blocking(AsyncRegistry.whoami)
    get = blocking(AsyncRegistry.get)
    get_many = blocking(AsyncRegistry.get_many)
    card = blocking(AsyncRegistry.card)
    list = blocking(AsyncRegistry.list)
    agents = blocking_iterator(AsyncRegistry.agents)
    search = blocking(AsyncRegistry.search)
    find = blocking(AsyncRegistry.find)

    verify_message = blocking(AsyncRegistry.verify_message)
    verify_delegation = blocking(AsyncRegistry.verify_delegation)
    delegation = blocking(AsyncRegistry.delegation)
    delegations = blocking_iterator(AsyncRegistry.delegations)

    rights = blocking(AsyncRegistry.rights)
    activity = blocking(AsyncRegistry.activity)
    calls = blocking(AsyncRegistry.calls)
    call_pages = blocking_iterator(AsyncRegistry.call_pages)
    call_evidence = blocking_iterator(AsyncRegistry.call_evidence)
    follow_calls = blocking_iterator(AsyncRegistry.follow_calls)
    services = blocking(AsyncRegistry.services)
    token_issuers = blocking(AsyncRegistry.token_issuers)
    token_issuer = blocking(AsyncRegistry.token_issuer)
    rights_at = blocking(AsyncRegistry.rights_at)
    review = blocking_iterator(AsyncRegistry.review)
    grant_advice = blocking(AsyncRegistry.grant_advice)
    add_grant = blocking(AsyncRegistry.add_grant)
    grant = blocking(AsyncRegistry.grant)
    grants = blocking_iterator(AsyncRegistry.grants)
    remove_grant = blocking(AsyncRegistry.remove_grant)
    audit_entries = blocking_iterator(AsyncRegistry.audit_entries)

    people = blocking_iterator(AsyncRegistry.people)
    person = blocking(AsyncRegistry.person)
    suspend_person = blocking(AsyncRegistry.suspend_person)
    unsuspend_person = blocking(AsyncRegistry.unsuspend_person)
    erase_person = blocking(AsyncRegistry.erase_person)
    add_app = blocking(AsyncRegistry.add_app)
    apps = blocking_iterator(AsyncRegistry.apps)
    app = blocking(AsyncRegistry.app)
    update_app = blocking(AsyncRegistry.update_app)
    remove_app = blocking(AsyncRegistry.remove_app)
    add_consent = blocking(AsyncRegistry.add_consent)
    consents = blocking_iterator(AsyncRegistry.consents)
    consent = blocking(AsyncRegistry.consent)
    revoke_consent = blocking(AsyncRegistry.revoke_consent)

    call_approvals = blocking_iterator(AsyncRegistry.call_approvals)
    call_approval = blocking(AsyncRegistry.call_approval)
    approve_call = blocking(AsyncRegistry.approve_call)
    deny_call = blocking(AsyncRegistry.deny_call)

    register = blocking(AsyncRegistry.register)
    set_capabilities = blocking(AsyncRegistry.set_capabilities)
    update = blocking(AsyncRegistry.update)
    rotate = blocking(AsyncRegistry.rotate)
    complete_rotation = blocking(AsyncRegistry.complete_rotation)
    recover = blocking(AsyncRegistry.recover)
    suspend = blocking(AsyncRegistry.suspend)
    unsuspend = blocking(AsyncRegistry.unsuspend)
    change_many = blocking(AsyncRegistry.change_many)
    revoke = blocking(AsyncRegistry.revoke)
    sign = blocking(AsyncRegistry.sign)
