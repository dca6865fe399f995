import threading

import pytest
import torch

import npn_demo as npn
from npn_demo.core.device import in_halves, use_halves


@pytest.fixture(autouse=True)
def halved():
    use_halves(True)
    yield
    use_halves(False)


@pytest.mark.parametrize(("count", "gradients", "threads"), [(1, False, 1), (2, False, 2), (5, False, 2), (4, True, 1)])
def test_a_batch_keeps_its_order_on_two_threads_unless_it_needs_gradients(count, gradients, threads):
    used, items = set(), torch.arange(count)

    def network(a, b):
        used.add(threading.get_ident())
        assert torch.is_grad_enabled() == gradients
        return a + 10 * b

    with torch.set_grad_enabled(gradients):
        assert in_halves(network, items, items).tolist() == [11 * item for item in range(count)]
    assert len(used) == threads


def test_a_fault_on_the_second_thread_reaches_the_caller():
    with torch.no_grad(), pytest.raises(ZeroDivisionError):
        in_halves(lambda a: a * (1 / a.item()), torch.tensor([1.0, 0.0]))


@pytest.mark.usefixtures("float32")
def test_a_colour_photo_is_restored_alike():
    experiment, image = npn.Experiment(npn.Deblur(), size=48, iterations=3), npn.load_sample("astronaut")
    apart = npn.reconstruct(experiment, image)
    use_halves(False)
    torch.testing.assert_close(apart.npn.image, npn.reconstruct(experiment, image).npn.image, rtol=0, atol=1e-4)
