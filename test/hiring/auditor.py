"""The agent of story.ts, on the stock Python server. It knows nothing of any registry."""

import asyncio
import re
import socket
import sys

import uvicorn
from a2a.helpers import new_task_from_user_message
from a2a.server.agent_execution import AgentExecutor, RequestContext
from a2a.server.events import EventQueue
from a2a.server.request_handlers import DefaultRequestHandler
from a2a.server.routes import create_agent_card_routes, create_jsonrpc_routes
from a2a.server.tasks import InMemoryTaskStore, TaskUpdater
from a2a.types import (
    AgentCapabilities,
    AgentCard,
    AgentInterface,
    AgentSkill,
    Part,
    TaskState,
)
from starlette.applications import Starlette


class Auditor(AgentExecutor):
    def __init__(self, pause: float) -> None:
        self.pause = pause

    async def execute(self, context: RequestContext, event_queue: EventQueue) -> None:
        await event_queue.enqueue_event(new_task_from_user_message(context.message))
        updater = TaskUpdater(event_queue, context.task_id, context.context_id)
        invoices = re.findall(r"\bINV-\d+\b", context.get_user_input())
        for at in range(len(invoices)):
            said = Part(text=f"Reading invoice {at + 1} of {len(invoices)}")
            await updater.update_status(
                TaskState.TASK_STATE_WORKING, updater.new_agent_message([said])
            )
            await asyncio.sleep(self.pause)
        twice = sorted({each for each in invoices if invoices.count(each) > 1})
        await updater.add_artifact([Part(text="Billed twice: ")], "finding")
        await updater.add_artifact(
            [Part(text=", ".join(twice))], "finding", append=True
        )
        await updater.complete()

    async def cancel(self, context: RequestContext, event_queue: EventQueue) -> None:
        await TaskUpdater(event_queue, context.task_id, context.context_id).cancel()


def main() -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    card = AgentCard(
        name="Invoice auditor",
        description="Reviews supplier invoices, and reports duplicate charges.",
        version="1.0.0",
        supported_interfaces=[
            AgentInterface(
                url=f"{url}/a2a", protocol_binding="JSONRPC", protocol_version="1.0"
            )
        ],
        capabilities=AgentCapabilities(streaming=True),
        default_input_modes=["text/plain"],
        default_output_modes=["text/plain"],
        skills=[
            AgentSkill(
                id="audit:invoices",
                name="Audit invoices",
                description="Finds invoices that were billed twice.",
                tags=["finance"],
            )
        ],
    )
    handler = DefaultRequestHandler(
        agent_executor=Auditor(int(sys.argv[1]) / 1000),
        task_store=InMemoryTaskStore(),
        agent_card=card,
    )
    routes = [*create_agent_card_routes(card), *create_jsonrpc_routes(handler, "/a2a")]
    print(url, flush=True)
    uvicorn.Server(uvicorn.Config(Starlette(routes=routes), log_level="error")).run(
        [listener]
    )


if __name__ == "__main__":
    main()
