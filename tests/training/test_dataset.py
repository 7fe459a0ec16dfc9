from dataclasses import replace

import pytest
import torch

import prolns
from prolns.problem.generators import job_shop
from prolns.training.config import TrainConfig
from prolns.training.dataset import Dataset, digest
from tests.conftest import VALIDATION_SHOPS

CPU = torch.device("cpu")


def test_validation_is_held_out_of_a_list_with_all_its_copies():
    shops = [job_shop(3 + i, 3, 2, seed=i) for i in range(10)]
    dataset = Dataset(TrainConfig(shops="<list>"), [*shops, *(replace(shop, name="copy") for shop in shops)])
    held = {len(shop.jobs) for shop in dataset.validation_set()[0]}
    assert len(held) == 2
    assert held.isdisjoint(dataset.pool(0, 0, CPU).job_count.tolist())


def test_a_function_gets_other_seeds_for_validation_than_for_training():
    seeds, shop = [], job_shop(3, 3, 2)
    dataset = Dataset(TrainConfig(shops="<function>", pool_size=5), lambda seed: seeds.append(seed) or shop)
    dataset.validation_set()
    dataset.pool(0, 0, CPU)
    assert len(set(seeds)) == len(seeds) == VALIDATION_SHOPS + 5


def test_several_generators_are_trained_and_validated_on():
    dataset = Dataset(TrainConfig(shops=["sd2:3x2", "jsp:5x4"]))
    assert set(dataset.pool(0, 0, CPU).size.tolist()) == {6, 20}
    assert {len(shop.operations) for shop in dataset.validation_set()[0]} == {6, 20}


def test_a_folder_mixes_with_a_generator_and_still_holds_some_out(tmp_path):
    for n_jobs in range(3, 7):
        prolns.write_instance(job_shop(n_jobs, 2, 1), tmp_path / f"{n_jobs}.json")
    dataset = Dataset(TrainConfig(shops=[str(tmp_path), "sd2:2x1"], pool_size=40))
    sizes = set(dataset.pool(0, 0, CPU).size.tolist())
    held = {len(shop.operations) for shop in dataset.validation_set()[0]}
    assert (sizes & held, len(sizes), len(held)) == ({2}, 4, 2)


def test_generate_repeats_for_a_seed_and_differs_between_seeds():
    first, again, other = (list(map(digest, prolns.generate("sd1:4x3", 5, seed))) for seed in (0, 0, 1))
    assert first == again
    assert len({*first, *other}) == 10


@pytest.mark.parametrize(("shops", "cause"), [("sd1", "sd1:15x10"), (3, "must be a name"), ("", "no file")])
def test_generate_refuses_what_names_no_shops(shops, cause):
    with pytest.raises(prolns.InputError, match=cause):
        prolns.generate(shops, 1)
