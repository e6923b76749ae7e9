"""Every key of a protocol, with its errors in place."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError
from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QTabWidget, QWidget

from opt_scope.devices.rig_file import RigFile
from opt_scope.gui.form import Form, Problems, problems_of, within
from opt_scope.gui.widgets import button, column, group, row, scrolling
from opt_scope.protocols.model import ChannelPlan, Protocol
from opt_scope.text_files import table_model

_USUAL: dict[str, dict[str, Any]] = {
    "time_lapse": {"points": 2, "interval_s": 600},
    "overview": {"zoom_ratio": 2},
    "heights": {"overlap": 0.2},
}
_GROUPS: dict[tuple[str, ...], dict[str, Sequence[str]]] = {
    (): {"Angles": ["views", "range_deg", "angles"], "Kind of scan": [], "For every specimen": ["specimen", "notes"]},
    ("processing",): {
        "Blur, shadows and few views": ["deconvolve", "shadows", "method", "tv_weight", "tv_iterations"],
        "Reconstruction": [],
    },
}


class ProtocolForm(QTabWidget):
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.protocol: Protocol | None = None  # None while the form has an error
        self.problem = ""
        self.channels: list[Form] = []
        self._offers: dict[str, list[str]] = {"lamp": [], "filter": []}
        self.forms = {path: Form(model, groups=_GROUPS.get(path)) for path, model in _tables(Protocol)}
        self.optional = {
            "time_lapse": self._optional("Time-lapse", "time_lapse"),
            "overview": self._optional("An overview at low zoom first", "overview"),
            "heights": self._optional("Several heights, for a tall specimen", "heights"),
        }
        self.channel_tabs = QTabWidget()
        self.channel_tabs.setDocumentMode(True)
        self.add_button = button("Add a channel", self._add)
        self.remove_button = button("Remove this one", self._remove)
        self.undo_button = button("", self._put_back)
        self._removed: list[tuple[int, dict[str, Any]]] = []  # each channel's place and keys
        self._lay_out()
        for form in self.forms.values():
            form.changed.connect(self._check)

    def put(self, protocol: Protocol) -> None:
        table = protocol.model_dump(mode="json")
        self.blockSignals(True)
        for path, form in self.forms.items():
            form.put(_at(table, path) or _USUAL[path[0]])
        self._put_channels(table["channels"])
        self._removed = []
        for key, box in self.optional.items():
            box.setChecked(table[key] is not None)
        self.blockSignals(False)
        self._check()

    def offer(self, rig: RigFile) -> None:
        """List this rig's lamps and filters."""
        self._offers = {"lamp": list(rig.lamps), "filter": list(rig.filter_wheel.filters) if rig.filter_wheel else []}
        for form in self.channels:
            self._offer_to(form)

    def set_exposure(self, channel: str, exposure_ms: float | str | tuple[float, ...]) -> None:
        for form in self.channels:
            if form.table()["name"] == channel:
                form.put({"exposure_ms": exposure_ms})
        self._check()

    def _lay_out(self) -> None:
        forms = self.forms
        buttons = row(self.add_button, self.remove_button)
        extras = [part for key, switch in self.optional.items() for part in (switch, forms[key,])]
        views = [
            forms[()],
            group("When views are auto", forms["auto_views",]),
            group("Several scans in one", *extras),
            group("Preparation", forms["prepare",]),
            group("Camera", forms["camera",]),
        ]
        processing = [forms["processing",], *(group(path[1].capitalize(), forms[path]) for path in forms if path[1:])]
        self.setDocumentMode(True)
        self.addTab(scrolling(*views, None), "Views")
        self.addTab(scrolling(self.channel_tabs, buttons, self.undo_button, None), "Channels")
        self.addTab(scrolling(*processing, None), "Processing")

    def _optional(self, title: str, key: str) -> QCheckBox:
        box = QCheckBox(title)
        self.forms[key,].hide()
        box.toggled.connect(self.forms[key,].setVisible)
        box.toggled.connect(self._check)
        return box

    def _put_channels(self, tables: list[dict[str, Any]]) -> None:
        while len(self.channels) > len(tables):
            self._drop(len(self.channels) - 1)
        while len(self.channels) < len(tables):
            form = Form(ChannelPlan, offered=self._offers)
            self._offer_to(form)
            form.changed.connect(self._check)
            self.channels.append(form)
            page, layout = QWidget(), column(form)
            layout.setContentsMargins(4, 8, 4, 4)
            page.setLayout(layout)
            self.channel_tabs.addTab(page, "")
        for form, table in zip(self.channels, tables, strict=True):
            form.put(table)

    def _offer_to(self, form: Form) -> None:
        form.blockSignals(True)
        for key, choices in self._offers.items():
            form.fields[key].offer(choices)
        form.blockSignals(False)

    def _add(self) -> None:
        tables = [form.table() for form in self.channels]
        names = (f"channel {n}" for n in itertools.count(len(tables) + 1))
        name = next(name for name in names if all(table["name"] != name for table in tables))
        self._put_channels([*tables, ChannelPlan(name=name, mode="fluorescence").model_dump()])
        self.channel_tabs.setCurrentIndex(len(tables))
        self._check()

    def _remove(self) -> None:
        index = self.channel_tabs.currentIndex()
        self._removed.append((index, self.channels[index].table()))
        self._drop(index)
        self._check()

    def _put_back(self) -> None:
        tables, (index, table) = [form.table() for form in self.channels], self._removed.pop()
        self._put_channels([*tables[:index], table, *tables[index:]])
        self.channel_tabs.setCurrentIndex(index)
        self._check()

    def _drop(self, index: int) -> None:
        page = self.channel_tabs.widget(index)
        assert page
        self.channel_tabs.removeTab(index)
        del self.channels[index]
        page.deleteLater()

    def _check(self) -> None:
        table = self.forms[()].table()
        for path in filter(None, self.forms):
            _at(table, path[:-1])[path[-1]] = self.forms[path].table()
        table["channels"] = [form.table() for form in self.channels]
        table |= {key: None for key, box in self.optional.items() if not box.isChecked()}
        problems: Problems = {}
        try:
            self.protocol = Protocol.model_validate(table)
        except ValidationError as error:
            self.protocol, problems = None, problems_of(error)
        self._show(problems)
        self.changed.emit()

    def _show(self, problems: Problems) -> None:
        for path, form in self.forms.items():
            form.show_problems(within(problems, *path))
        for index, form in enumerate(self.channels):
            form.show_problems(own := within(problems, "channels", index))
            self.channel_tabs.setTabText(index, _marked(str(form.table()["name"])[:16].replace("&", "&&"), bool(own)))
        tabs = {path[0] if path[0] in ("channels", "processing") else "views" for path in problems if path}
        for index, name in enumerate(("views", "channels", "processing")):
            self.setTabText(index, _marked(name.capitalize(), name in tabs))
        self.remove_button.setEnabled(len(self.channels) > 1)
        self.undo_button.setVisible(bool(self._removed))
        if self._removed:
            self.undo_button.setText(f"Undo: bring back {str(self._removed[-1][1]['name'])[:16].replace('&', '&&')}")
        whole = [message for path, message in problems.items() if path in self.forms]
        self.problem = whole[0] if whole else "Correct the marked field." * bool(problems)


def _tables(model: type[BaseModel], *path: str) -> Iterator[tuple[tuple[str, ...], type[BaseModel]]]:
    """`model` and each table within it, but for the channels."""
    yield path, model
    for key, info in model.model_fields.items():
        if key != "channels" and (inner := table_model(info)):
            yield from _tables(inner, *path, key)


def _at(table: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        table = table[key]
    return table


def _marked(title: str, wrong: bool) -> str:
    return f"⚠ {title}" if wrong else title
