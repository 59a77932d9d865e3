"""The paper's nu-SVC column: Stage 1's SVM, deciding by the one-against-one vote."""

import numpy as np

from hsi_xr.baselines.kernels import Machine, in_blocks, rbf
from hsi_xr.baselines.task import Outcome, Task
from hsi_xr.spectral.training import train_svm


def run(task: Task) -> Outcome:
    svm, pixels = train_svm(task.samples).final, task.scaled(task.image)
    machine = Machine(np.arange(len(svm.support)), svm.starts, svm.coefficients, svm.intercepts)
    places = in_blocks(lambda block: machine.vote(rbf(svm.support, pixels[block], svm.gamma)), len(pixels))
    return places, {"nu": svm.nu, "gamma": svm.gamma}
