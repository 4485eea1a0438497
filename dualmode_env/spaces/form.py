"""What an environment shows and takes. It is noted on the action space, which a saved model keeps."""

from typing import Any, NamedTuple


class Form(NamedTuple):
    actions: str
    reveal_los: bool | None  # None where a model of the first release cannot tell
    sees_network: bool

    def note_on(self, action_space: Any) -> None:
        vars(action_space)["dualmode_form"] = self._asdict()  # As plain data, which unpickles anywhere.


def noted_form(action_space: Any) -> Form | None:
    return Form(**action_space.dualmode_form) if hasattr(action_space, "dualmode_form") else None
