"""The driver `micromanager`: the devices of a lab's own Micro-Manager configuration, through pymmcore-plus."""

from opt_scope.devices.drivers import Request
from opt_scope.devices.interfaces import Device
from opt_scope.devices.micromanager.camera import open_camera
from opt_scope.devices.micromanager.light import open_filter_wheel, open_lamp
from opt_scope.devices.micromanager.stage import open_stage


def open_micromanager(request: Request) -> Device:
    openers = {"camera": open_camera, "lamp": open_lamp, "filter_wheel": open_filter_wheel}
    return openers.get(request.role, open_stage)(request)
