"""Hires an agent for test/client/python-hire.test.ts, and prints each event and the end as a line of JSON.

Its argument is the JSON of an order. A line of `cancel` or `late` on standard input cancels the work, or
moves the clock past its deadline.
"""

import asyncio
import inspect
import json
import os
import sys
import threading
import time
from dataclasses import asdict

import httpx

from agent_registry import Agent, AsyncAgent, RegistryError
from agent_registry.hiring import conversation, hire, limits

order = json.loads(sys.argv[1])
cancel = threading.Event()
# Requests are reported from another thread than progress.
speaking = threading.Lock()


def say(**line):
    with speaking:
        print(json.dumps(line), flush=True)


def on_progress(progress):
    assert threading.current_thread() is threading.main_thread()
    say(event=asdict(progress))
    if progress.state == order.get("raise_at", ""):
        raise LookupError("mine")


def on_question(question):
    say(question=question.text)
    return order["answers"].pop(0)


async def on_question_async(question):
    return on_question(question)


def on_request(request):
    say(request=f"{request.method} {request.url}")
    if request.url.path == order.get("cancel_at"):
        cancel.set()
        # So that the request is still under way when the hire sees that.
        time.sleep(0.2)


def obey():
    for line in iter(lambda: os.read(0, 100), b""):
        if line == b"late\n":
            hire.monotonic = lambda: time.monotonic() + 3600
        else:
            cancel.set()


async def hire_async(agent, arguments, options):
    async with AsyncAgent(*agent) as planner:
        try:
            return await planner.hire(*arguments, **options)
        finally:
            # The loop makes tasks of its own, which are no coroutines, to close generators that the SDK drops.
            running = [task for task in asyncio.all_tasks() if inspect.iscoroutine(task.get_coro())]
            assert running == [asyncio.current_task()], running


def main():
    # The nodes' clock stands still, and an agent that has stopped answering is given up on sooner.
    time.time = lambda: order["now"] / 1000
    conversation.monotonic = lambda: time.monotonic() * order.get("haste", 1)
    limits.POLL_SECONDS = 0.1
    threading.Thread(target=obey, daemon=True).start()

    is_async = order["form"] == "async"
    agent, arguments = (order["id"], order["key"], order["url"]), (order["agent_id"], order["message"])
    options = {**order["options"], "cancel": cancel, "on_progress": on_progress}
    if "answers" in order:
        options["on_question"] = on_question_async if is_async else on_question
    try:
        if is_async:
            result = asyncio.run(hire_async(agent, arguments, options))
        else:
            with httpx.Client(event_hooks={"request": [on_request]}) as http:
                result = Agent(*agent, http=http).hire(*arguments, **options)
        say(end=asdict(result))
    except RegistryError as error:
        say(end={**error.extra, "error": type(error).__name__, "code": error.code, "detail": error.detail})
    except (LookupError, KeyboardInterrupt) as error:
        say(end={"error": type(error).__name__})


main()
