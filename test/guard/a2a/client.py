"""Calls guarded agents with the stock Python client. It reads [{url, token}], and prints the states seen."""

import asyncio
import json
import sys
from uuid import uuid4

from a2a.client import (
    AuthInterceptor,
    ClientCallContext,
    ClientConfig,
    ClientFactory,
    CredentialService,
)
from a2a.types import (
    CancelTaskRequest,
    GetTaskRequest,
    Message,
    Part,
    Role,
    SendMessageRequest,
    TaskState,
)


class Token(CredentialService):
    def __init__(self, token: str) -> None:
        self.token = token

    async def get_credentials(
        self, security_scheme_name: str, context: ClientCallContext | None
    ) -> str:
        return self.token


async def converse(url: str, token: str, binding: str, streaming: bool) -> list[str]:
    factory = ClientFactory(
        ClientConfig(streaming=streaming, supported_protocol_bindings=[binding])
    )
    client = await factory.create_from_url(
        url, interceptors=[AuthInterceptor(Token(token))]
    )

    async def send(text: str, task_id: str = "") -> str:
        message = Message(
            message_id=str(uuid4()), role=Role.ROLE_USER, parts=[Part(text=text)]
        )
        message.task_id = task_id
        events = [
            event
            async for event in client.send_message(SendMessageRequest(message=message))
        ]
        return task_id or events[0].task.id

    first, second = await send("ask"), await send("ask")
    tasks = [await client.get_task(GetTaskRequest(id=first, history_length=1))]
    await send("done", first)
    tasks.append(await client.get_task(GetTaskRequest(id=first)))
    tasks.append(await client.cancel_task(CancelTaskRequest(id=second)))
    await client.close()
    return [TaskState.Name(task.status.state) for task in tasks]


async def main() -> None:
    seen = [
        await converse(guard["url"], guard["token"], binding, streaming)
        for guard in json.load(sys.stdin)
        for binding in ("JSONRPC", "HTTP+JSON")
        for streaming in (False, True)
    ]
    print(json.dumps(seen))


if __name__ == "__main__":
    asyncio.run(main())
