import asyncio
import inspect
import threading
import uuid

import httpx
import pytest

from agent_registry import Agent, AsyncAgent, AsyncRegistry, Conflict, InvalidInput, PrivateKey, Registry


def new_agent(node):
    return AsyncAgent(f"bot-{uuid.uuid4().hex}", PrivateKey.generate(), node.url)


@pytest.mark.parametrize(("sync", "twin"), [(Agent, AsyncAgent), (Registry, AsyncRegistry)])
def test_both_forms_have_the_same_calls_and_arguments(sync, twin):
    def calls(cls):
        return {name: getattr(cls, name) for name in dir(cls) if not name.startswith("_")}

    assert calls(sync).keys() == calls(twin).keys()
    for name, call in calls(sync).items():
        if callable(call):
            assert not inspect.iscoroutinefunction(call)
            assert inspect.signature(call).parameters == inspect.signature(getattr(twin, name)).parameters


def test_an_async_agent_registers_delegates_and_signs(node):
    async def story():
        async with new_agent(node) as lead, new_agent(node) as worker:
            await asyncio.gather(
                *(each.register("platform", ["paint"], owner_key=node.owner_key) for each in (lead, worker))
            )
            (found,) = (await lead.find("paint")).agents
            task = await lead.delegate(found["agent_id"], ["paint"], task={"wall": 1})
            assert [each["task"] for each in await worker.tasks()] == [{"wall": 1}]
            await worker.complete(task)
            assert [each["status"] async for each in lead.registry.delegations(issuer_id=lead.id)] == [
                "completed"
            ]
            assert (await lead.registry.verify_message(worker.sign("hello")))["valid"]
            revoked = await lead.registry.revoke(worker.id, owner_key=node.owner_key, confirm=True)
            assert revoked["status"] == "revoked"

    asyncio.run(story())


def test_async_heartbeats_end_with_a_revocation_or_close(node):
    async def story():
        errors = asyncio.Queue()
        async with new_agent(node) as revoked, new_agent(node) as closed:
            for agent in (revoked, closed):
                await agent.register("platform", owner_key=node.owner_key)
                await agent.keep_alive(0.02, errors.put_nowait)
            with pytest.raises(Conflict):
                await closed.keep_alive()
            node.admin.revoke(revoked.id)
            assert (await asyncio.wait_for(errors.get(), 30)).code == "agent_cannot_act"
        assert asyncio.all_tasks() == {asyncio.current_task()}

    asyncio.run(story())


def test_a_waiting_call_leaves_the_loop_free_and_can_be_cancelled(service):
    arrived, release = threading.Event(), threading.Event()
    slow = service(lambda _: (arrived.set(), release.wait(30)) and (200, {}, {}))

    async def story():
        async with AsyncRegistry(slow.url) as registry:
            call = asyncio.create_task(registry.get("bot"))
            await asyncio.to_thread(arrived.wait, 30)
            assert call.cancel()
            with pytest.raises(asyncio.CancelledError):
                await call

    asyncio.run(story())
    release.set()
    assert len(slow.seen) == 1


def test_the_sync_client_works_inside_a_running_loop(node, enrol):
    async def story():
        agent = enrol()
        return agent.id, next(agent.registry.agents(q=agent.id.partition("@")[0]))

    agent_id, listed = asyncio.run(story())
    assert agent_id == f"{listed['agent_id']}@acme.example"


def test_mixing_the_forms_is_refused_with_the_remedy(node):
    with pytest.raises(InvalidInput, match="AsyncClient"):
        AsyncRegistry(node.url, http=node.http)
    with pytest.raises(InvalidInput, match="AsyncRegistry"):
        Registry(node.url, http=httpx.AsyncClient())
    with pytest.raises(InvalidInput, match="async with"):
        new_agent(node).sign("hello")
    with pytest.raises(InvalidInput, match="AsyncClient"):
        node.http.get(node.url, auth=new_agent(node).auth())
