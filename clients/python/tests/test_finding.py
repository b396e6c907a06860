import pytest

from agent_registry import InvalidInput, NotFound, PrivateKey, Registry, Unavailable


def register(node, name, capabilities=(), **fields):
    node.admin.register(name, "platform", capabilities, key=PrivateKey.generate(), **fields)


def names(agents):
    return sorted(agent["agent_id"] for agent in agents)


def test_listing_filters_and_pages(node, partner, enrol):
    for number in range(5):
        register(node, f"paged-{number}", tags=["paged", "odd" if number % 2 else "even"])
    register(partner, "paged-far", tags=["paged"])
    registry = enrol().registry

    first = registry.list(tag="paged", limit=3)
    rest = registry.list(tag="paged", limit=3, cursor=first["next_cursor"])
    assert (len(first["agents"]), len(rest["agents"]), "next_cursor" in rest) == (3, 2, False)
    assert names(registry.agents(tag="paged", page_size=2)) == names(first["agents"] + rest["agents"])
    assert names(registry.agents(tag=("paged", "odd"), status="active", stale=False)) == [
        "paged-1",
        "paged-3",
    ]
    assert "paged-far@initech.example" in names(registry.agents(tag="paged", org="*", page_size=2))
    with pytest.raises(InvalidInput, match="colour"):
        registry.list(colour="red")


def test_a_list_that_lacks_a_partner_does_not_end_as_if_whole(service):
    page = {"agents": [{"agent_id": "bot"}], "failures": [{"org": "globex.example"}]}
    with Registry(service(lambda _: (200, {}, page)).url) as registry:
        agents = registry.agents(org="*")
        assert next(agents) == {"agent_id": "bot"}
        with pytest.raises(Unavailable, match="globex.example"):
            next(agents)


def card(name, description, skill):
    return {
        "name": name,
        "description": description,
        "version": "1",
        "supportedInterfaces": [
            {"url": f"https://{name}.example/rpc", "protocolBinding": "JSONRPC", "protocolVersion": "1.0"}
        ],
        "capabilities": {},
        "defaultInputModes": ["text/plain"],
        "defaultOutputModes": ["text/plain"],
        "skills": [{"id": skill, "name": skill, "description": description, "tags": ["test"]}],
    }


def test_an_agent_reads_cards_that_a_stranger_cannot(node, partner, enrol):
    for home, name in ((node, "near"), (partner, "far")):
        register(home, name, ["weld"], metadata={"agent_card": card(name, "Welds pipes", "weld")})
    agent = enrol()
    assert agent.registry.card("near")["skills"][0]["id"] == "weld"
    far = agent.registry.card("far@initech.example")
    assert far["supportedInterfaces"][0]["url"] == "https://far.example/rpc"
    with pytest.raises(NotFound, match="has no A2A card"):
        agent.registry.card(agent.id)
    with pytest.raises(NotFound, match="agent_not_found"):
        Registry(node.url, http=node.http).card("near")


def test_search_ranks_agents_here_and_at_partners(node, partner, enrol):
    for home, name, description in (
        (node, "clerk", "Files invoices, letters, forms and parcels"),
        (partner, "checker", "Checks invoices for fraud"),
        (partner, "helper", "帮助客户查询发票状态"),
    ):
        register(home, name, [name], tags=[name], metadata={"agent_card": card(name, description, name)})
    search = enrol().registry.search

    found = search("who can check an invoice for fraud?")
    assert [agent["agent_id"] for agent in found.agents] == ["checker@initech.example", "clerk"]
    assert found.agents[0]["score"] > found.agents[1]["score"]
    assert (found.failures, found.notes, found.more) == ([], [], False)
    assert names(search("发票").agents) == ["helper@initech.example"]
    assert names(search("invoices", org="acme.example").agents) == ["clerk"]
    assert names(search("invoices", tag=["checker"]).agents) == ["checker@initech.example"]
    assert search("invoices", limit=1).more
    with pytest.raises(InvalidInput):
        search(" ")


def test_a_search_says_what_it_lacks(service):
    failures = [{"org": "globex.example"}]
    replies = [{"agents": agents, "failures": failures, "notes": ["By words."]} for agents in ([], [{}])]
    with Registry(service(lambda _: (200, {}, replies.pop())).url) as registry:
        found = registry.search("invoices")
        assert (found.failures, found.notes) == (failures, ["By words."])
        with pytest.raises(Unavailable, match="globex.example"):
            registry.search("invoices")
