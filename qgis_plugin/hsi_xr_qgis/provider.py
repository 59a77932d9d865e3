"""The plugin and its Processing provider."""

from __future__ import annotations

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider

from .algorithms.apply_model import ApplyModel
from .algorithms.assess import Assess
from .algorithms.base import PYTHON_SETTING
from .algorithms.classify import Classify
from .algorithms.set_up import SetUp
from .algorithms.smooth import Smooth
from .algorithms.train_model import TrainModel


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "hsi_xr"

    def name(self) -> str:
        return "hsi_xr"

    def longName(self) -> str:
        return "hsi_xr hyperspectral classification"

    def load(self) -> bool:
        description = "Python interpreter that has hsi_xr (empty: the plugin's own environment)"
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        ProcessingConfig.addSetting(Setting(self.name(), PYTHON_SETTING, description, "", valuetype=Setting.FILE))
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(PYTHON_SETTING)

    def loadAlgorithms(self) -> None:
        for algorithm in (Classify, TrainModel, ApplyModel, Smooth, Assess, SetUp):
            self.addAlgorithm(algorithm())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def defaultRasterFileExtension(self) -> str:
        return "tif"

    def supportsNonFileBasedOutput(self) -> bool:
        return False


class Plugin:
    provider: Provider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
