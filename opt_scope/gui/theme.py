"""Colours for a darkened room."""

import pyqtgraph as pg
from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import QApplication

BACKGROUND, PANEL, FIELD, LINE = "#141518", "#1c1e22", "#0c0d0f", "#34373e"
TEXT, DIM, DISABLED = "#c4c7cc", "#8b9099", "#676c75"
ACCENT, GOOD, WARNING, BAD = "#2f6288", "#62b573", "#d6a93f", "#e8706a"
AXIS, SPECIMEN, OUTLINE = "#00d0ff", "#ff40ff", "#ffc800"  # as in the picture of `opt-scope centre`

SEVERITIES = {"note": DIM, "good": GOOD, "warning": WARNING, "usable": WARNING, "rescan": BAD, "error": BAD}

_SHEET = f"""
QGroupBox {{ background: {PANEL}; border: 1px solid {LINE}; border-radius: 5px; padding-top: 22px; font-weight: 600; }}
QGroupBox::title {{ subcontrol-origin: padding; left: 10px; top: 7px; }}
QPushButton {{ background: #2a2d33; border: 1px solid {LINE}; border-radius: 4px; padding: 6px 10px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {DIM}; }}
QPushButton:pressed, QPushButton:checked {{ background: #6b5416; }}
QPushButton#main {{ background: {ACCENT}; color: #e6eaee; font-weight: 600; }}
QPushButton#main:checked {{ background: #6b5416; }}
QPushButton#stop {{ background: #8c2420; color: #f0dedd; font-weight: 700; padding: 8px 20px; }}
QPushButton:disabled, QPushButton#main:disabled {{ background: {PANEL}; color: {DISABLED}; }}
QTabBar#stages::tab {{ color: {DIM}; padding: 9px 20px; font-size: 15px; border-bottom: 3px solid transparent; }}
QTabBar#stages::tab:selected {{ color: #e6eaee; border-color: #4a90c2; }}
QLineEdit {{ background: {FIELD}; border: 1px solid {LINE}; border-radius: 3px; padding: 2px 3px; }}
QLineEdit:focus {{ border-color: #4a90c2; }}
QCheckBox::indicator:unchecked {{
    width: 12px; height: 12px; background: {FIELD}; border: 1px solid {DISABLED}; border-radius: 2px; }}
QTabWidget QTabBar::tab {{ color: {DIM}; padding: 5px 14px; border-bottom: 2px solid {LINE}; }}
QTabWidget QTabBar::tab:selected {{ color: {TEXT}; border-color: #4a90c2; }}
QScrollBar:vertical {{ background: transparent; width: 11px; margin-left: 3px; }}
QScrollBar::handle:vertical {{ background: #484c55; border-radius: 4px; min-height: 24px; }}
QScrollBar::add-line, QScrollBar::sub-line, QScrollBar::add-page, QScrollBar::sub-page {{
    height: 0; background: none; }}
QProgressBar {{ background: {FIELD}; border: 1px solid {LINE}; border-radius: 3px; text-align: center; }}
QProgressBar::chunk {{ background: {ACCENT}; }}
QToolTip {{ background: {PANEL}; color: {TEXT}; border: 1px solid {LINE}; }}
"""


def apply(app: QApplication) -> None:
    role = QPalette.ColorRole
    palette = QPalette(QColor("#2a2d33"), QColor(BACKGROUND))
    for roles, colour in [
        ((role.WindowText, role.Text, role.ButtonText, role.HighlightedText), TEXT),
        ((role.Base,), FIELD),
        ((role.AlternateBase,), PANEL),
        ((role.Highlight, role.Accent), ACCENT),
        ((role.PlaceholderText,), DISABLED),
    ]:
        for one in roles:
            palette.setColor(one, QColor(colour))
    for one in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, one, QColor(DISABLED))
    font = app.font()
    font.setPixelSize(13)
    app.setStyle("Fusion")
    app.setFont(font)
    app.setPalette(palette)
    app.setStyleSheet(_SHEET)
    pg.setConfigOptions(background="#000000", foreground=DIM, imageAxisOrder="row-major")
