"""An ordinary ADK agent whose model follows a script: ask for the year, look it up, and return a file."""

from google.adk.agents import Agent
from google.adk.models import BaseLlm, LlmResponse
from google.adk.tools import request_input
from google.genai import types


def count_invoices(year: str) -> dict:
    """Counts the invoices of a year."""
    return {"year": year, "invoices": 12}


class Scripted(BaseLlm):
    async def generate_content_async(self, llm_request, stream=False):
        answered = llm_request.contents[-1].parts[-1].function_response
        if not answered:
            asking = {"message": "Which year?"}
            parts = [types.Part.from_function_call(name="adk_request_input", args=asking)]
        elif answered.name == "adk_request_input":
            year = {"year": answered.response["result"]}
            parts = [types.Part.from_function_call(name="count_invoices", args=year)]
        else:
            table = "year,invoices\n{year},{invoices}\n".format(**answered.response)
            file = types.Blob(data=table.encode(), mime_type="text/csv", display_name="report.csv")
            parts = [types.Part(text="Here is the report."), types.Part(inline_data=file)]
        yield LlmResponse(content=types.Content(role="model", parts=parts))


root_agent = Agent(name="reporter", model=Scripted(model="scripted"), tools=[request_input, count_invoices])
