"""The panel's buttons, tick boxes and Save menu, with their words."""

from typing import Any

from magicgui.widgets import CheckBox, PushButton
from qtpy.QtWidgets import QMenu, QWidgetAction

from ..panel.controller import FLIP_KEY

_BUTTONS = {
    "preview": ("Preview", "Show the result live, for the part in view."),
    "denoise": ("Denoise", "Put the denoised picture in the place of the noisy one."),
    "original": (f"Show original ({FLIP_KEY})", f"Flip between before and after. Key: {FLIP_KEY}"),
    "save": ("Save", "The denoised image, a figure, a table or the settings."),
    "remedy": ("", "Change the settings as it says, and preview the result."),
    "reset": ("Reset all settings", "Make every setting automatic again."),
    "open_first": ("Open an image…", "Open a microscope's file of any size, with its calibration."),
    "sample": ("Try a sample", "Open a simulated, noisy time-lapse of cells."),
    "reopen": ("Show with its calibration and colours", "Open this file again, a layer a channel."),
    "test_spots": (
        "What survives?",
        "Find the faintest spot that can be measured, with test spots.",
    ),
    "noise_in_shape": ("Take the noise from them", "The regions must hold only background."),
    "denoise_box": ("Denoise only their box", "In all planes, with the whole image's noise."),
    "plot_regions": ("Plot raw and denoised", "Along each line, or each area's mean through time."),
    "orientation": ("Orientation", "Colour the part in view by the way its fibres run."),
    "report": ("Open report", "Compare the files of the folder, in your browser."),
    "cancel": ("Cancel", "Stop the work."),
    "compute_all": ("Compute all", "Denoise every plane now, for smooth playback."),
    "folder": ("Run on a folder…", "Denoise every image in a folder with these settings."),
    "open_file": ("Open file…", "Open a microscope's file of any size, with its calibration."),
    "open_store": ("Open zarr…", "Open an OME-Zarr folder, with its calibration."),
    "load_settings": ("Load settings…", "Read a settings file."),
    "copy": ("Copy as Python", "Copy code that repeats this run in napari's console."),
}
_SAVES = {
    "image": ("Denoised image…", "All channels, as they are on screen, in one calibrated file."),
    "figure": ("Figure: raw, denoised, removed…", "The part in view, with a scale bar."),
    "table": ("Table of regions…", "A row for each shape or label, channel and frame."),
    "plot": ("Last plot, or its numbers…", "As SVG, PNG or CSV."),
    "gradient": ("Gradient…", "The slope at every pixel, such as per µm."),
    "settings": ("Settings…", "A file that the command line reads too."),
}
_SWITCHES = {
    "as_change": (
        "As ΔF/F",
        "The baseline is the 20th percentile of each denoised trace, with the camera's offset.",
    ),
    "all_channels": ("All channels", "Untick to denoise only the chosen channel."),
    "split": ("Split", "The raw image on the left, the result on the right. Drag the line."),
    "alike": (
        "Treat its files alike",
        "One noise model and one set of weights, so that they can be compared.",
    ),
    "freeze": (
        "Settings with frozen noise and weights",
        "Save them too, to treat later files alike.",
    ),
    "removed": ("What was removed", "Input minus result, over the noise. It should look even."),
    "arrows": ("Arrows", "They point toward brighter, where the slope stands out from the noise."),
    "as_float": ("Images as 32-bit, without rounding", "Worth it for images of only a few counts."),
}


def make_buttons() -> dict[str, PushButton]:
    """Make the panel's buttons."""
    return {name: PushButton(text=text, tooltip=tip) for name, (text, tip) in _BUTTONS.items()}


def make_switches() -> dict[str, CheckBox]:
    """Make the panel's tick boxes."""
    switches = {name: CheckBox(text=text, tooltip=tip) for name, (text, tip) in _SWITCHES.items()}
    for name in ("all_channels", "arrows", "alike"):
        switches[name].value = True
    return switches


def add_save_menu(button: PushButton, switches: dict[str, CheckBox]) -> dict[str, Any]:
    """Give a button the menu of what can be saved; return its actions."""
    menu = QMenu(button.native)
    actions: dict[str, Any] = {}
    menu.setToolTipsVisible(True)
    for name, (text, tip) in _SAVES.items():
        actions[name] = menu.addAction(text)
        actions[name].setToolTip(tip)
    menu.addSeparator()
    for name in ("as_float", "freeze"):
        holder = QWidgetAction(menu)
        holder.setDefaultWidget(switches[name].native)
        menu.addAction(holder)
    button.native.setMenu(menu)
    return actions
