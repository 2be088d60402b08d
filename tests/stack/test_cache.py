import numpy as np
import pytest

from napari_tvstokes.stack.block import Denoised
from napari_tvstokes.stack.cache import TileCache


def test_tile_cache_is_bounded_and_drops_the_least_recent():
    cache, tile = TileCache(2000), Denoised(np.zeros(100), None, (), True)
    for key in "abac":
        cache.get(key, lambda: tile, lambda: None)
    assert [key in cache for key in "abc"] == [True, False, True]
    with pytest.raises(ZeroDivisionError):
        cache.get("d", lambda: 1 / 0, lambda: None)
    assert cache.get("d", lambda: tile, lambda: None) is tile
