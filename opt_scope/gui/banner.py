"""The strip under the stages' names, where errors and requests appear. It blocks nothing, so Stop stays in reach."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QPushButton

from opt_scope.gui import theme
from opt_scope.gui.widgets import Text, button, row

Actions = Mapping[str, Callable[[], object]]

_LONGEST = 700  # characters. More would push the window off a small screen


class Banner(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.text = Text()
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.buttons: dict[str, QPushButton] = {}
        self._row = row(self.text, grow=self.text)
        self._row.setContentsMargins(12, 7, 8, 7)
        self.setLayout(self._row)
        self.hide()

    def tell(self, message: str, severity: str = "error", actions: Actions | None = None) -> None:
        self._show(message, theme.SEVERITIES[severity], {**(actions or {}), "Dismiss": lambda: None})

    def ask(self, request: str, answer: Future[bool]) -> None:
        """It goes away once there is an answer, which may also come from Stop."""

        def reply(done: bool) -> None:
            if not answer.done():
                answer.set_result(done)

        self._show(request, "#4a90c2", {"Done": lambda: reply(True), "Cancel": lambda: reply(False)})
        self.buttons["Done"].setAutoDefault(True)  # so that Enter presses it
        self.buttons["Done"].setFocus()
        answer.add_done_callback(lambda _: self.hide())

    def _show(self, message: str, colour: str, actions: Actions) -> None:
        message = " ".join(message.split())
        self.text.say(message if len(message) <= _LONGEST else f"{message[:_LONGEST]}…", "#e6eaee")
        self.setStyleSheet(
            f"Banner {{ background: {theme.PANEL}; border: 1px solid {colour}; border-left-width: 6px }}"
        )
        for old in self.buttons.values():
            old.hide()
            old.deleteLater()
        self.buttons = {name: self._button(name, action) for name, action in actions.items()}
        self.show()

    def _button(self, name: str, action: Callable[[], object]) -> QPushButton:
        def act() -> None:
            self.hide()
            action()

        made = button(name, act)
        self._row.addWidget(made)
        return made
