import numpy as np
import pytest

from napari_tvstokes.base.lru import LruCache


def test_tile_cache_is_bounded_and_drops_the_least_recent():
    cache, tile = LruCache(2000, lambda each: each.nbytes), np.zeros(100)
    for key in "abac":
        cache.get(key, lambda: tile, lambda: None)
    assert [key in cache for key in "abc"] == [True, False, True]
    with pytest.raises(ZeroDivisionError):
        cache.get("d", lambda: 1 / 0, lambda: None)
    assert cache.get("d", lambda: tile, lambda: None) is tile
