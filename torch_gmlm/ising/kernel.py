"""The compiled Gibbs sweep, on blocks of chains that advance in lockstep.

The sites form planes × rows × columns, and Ω is a sum of terms `outer ⊗ middle ⊗ inner`. Each
mode is contracted once per slice and then kept up to date, so a site costs planes + rows + columns
multiplications a term, not planes × rows × columns.
"""

from typing import Any

import numpy as np
from numba import njit

from torch_gmlm._support.compiled import kernel
from torch_gmlm.ising.lanes import (
    TILE,
    WIDTH,
    float_bits,
    float_from_bits,
    float_from_integer,
    load,
    maximum,
    minimum,
    one_if_at_most,
    store,
    transpose_tile,
    with_dtype_of,
)

Lanes = Any
inlined = njit(inline="always")

_LOG2_E = 1.4426950408889634
_ROUNDER = 1.5 * 2.0**23  # added to a float32, it leaves the nearest integer in the low bits
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def exp_negative(z: Lanes) -> Lanes:
    """exp(−z) in float32, held to 2^±60. Near zero, its relative error is below 4e-7."""
    power = minimum(maximum(z * -_LOG2_E, -60.0), 60.0)
    shifted = power + _ROUNDER
    rest = power - (shifted - _ROUNDER)
    # A minimax polynomial for 2^rest on [−1/2, 1/2].
    series = rest * 0.001327647 + 0.009675541
    series = series * rest + 0.05550713
    series = series * rest + 0.2402212
    series = series * rest + 0.693147
    series = series * rest + 1.0000001
    return float_from_bits(float_bits(series) + (float_bits(shifted) << 23))


@inlined
def _uniform(streams: np.ndarray) -> Lanes:
    """Advance each chain's xoshiro128+ stream (Blackman and Vigna), for a number in (0, 1]."""
    a, b, c, d = load(streams, 0), load(streams, 1), load(streams, 2), load(streams, 3)
    bits = a + d
    c, d = c ^ a, d ^ b
    store(streams, 0, a ^ d)
    store(streams, 1, b ^ c)
    store(streams, 2, c ^ (b << 9))
    store(streams, 3, (d << 11) | (d >> 21))
    return float_from_integer((bits >> 1) | 1) * 2.0**-31


@inlined
def _seed(streams: np.ndarray, seed: int, block: int) -> None:
    """SplitMix64 of the chain's number, so that no sample depends on how blocks meet threads."""
    for word in range(4):
        for lane in range(WIDTH):
            z = np.uint64(seed) + _GOLDEN * np.uint64((block * 4 + word) * WIDTH + lane + 1)
            z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            streams[word, lane] = (z ^ (z >> np.uint64(31))) >> np.uint64(32)


@inlined
def _combine(weights: np.ndarray, source: np.ndarray, first: int, stride: int) -> Lanes:
    total = load(source, first) * weights[0]
    for k in range(1, len(weights)):
        total = total + load(source, first + k * stride) * weights[k]
    return total


@inlined
def _aligned_rows(rows: int, like: np.ndarray) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    padded = np.zeros((rows + 1) * WIDTH, like.dtype)
    start = (-np.int64(padded.ctypes.data) & 63) // like.itemsize
    return padded[start : start + rows * WIDTH].reshape(rows, WIDTH)


@inlined
def _exchange(batch: np.ndarray, start: int, group: int, block: np.ndarray, is_load: bool) -> None:
    """Copy between chains `start` on of `batch` (n, groups, p), and the lanes of `block`."""
    chains, groups, sites = batch.shape
    lanes = min(WIDTH, chains - start)
    tiled_lanes, tiled_sites = lanes - lanes % TILE, sites - sites % TILE
    for lane in range(0, tiled_lanes, TILE):
        first = ((start + lane) * groups + group) * sites
        for site in range(0, tiled_sites, TILE):
            if is_load:
                transpose_tile(
                    batch, first + site, groups * sites, block, site * WIDTH + lane, WIDTH
                )
            else:
                transpose_tile(
                    block, site * WIDTH + lane, WIDTH, batch, first + site, groups * sites
                )
    for lane in range(lanes):
        for site in range(tiled_sites if lane < tiled_lanes else 0, sites):
            if is_load:
                block[site, lane] = batch[start + lane, group, site]
            else:
                batch[start + lane, group, site] = block[site, lane]


@kernel
def run_blocks(
    state: np.ndarray,
    field: np.ndarray,
    diagonal: np.ndarray,
    outer: np.ndarray,
    middle: np.ndarray,
    inner: np.ndarray,
    result: np.ndarray,
    sweeps: int,
    seed: int,
    first_block: int,
    last_block: int,
) -> None:
    """Sweep blocks [first_block, last_block) of `state` (n, groups, p) into `result`.

    The three factors are (terms, groups, size, size) and multiply to 2Ω; `diagonal` is Ω's.
    Where there is a single plane, `outer` is not read and counts as 1.
    """
    chains, _, sites = state.shape
    terms, planes, rows, columns = len(inner), outer.shape[2], middle.shape[2], inner.shape[2]
    area = rows * columns
    x, bias = _aligned_rows(sites, state), _aligned_rows(sites, state)
    # For each term, x contracted with the current row of `outer`, and then of `middle` too.
    by_plane = _aligned_rows(terms * area, state) if planes > 1 else x
    by_row = _aligned_rows(terms * columns, state)
    term_stride = area if planes > 1 else 0
    streams = _aligned_rows(4, np.empty(0, np.uint32))
    single = np.empty(0, np.float32)
    blocks_per_group = (chains + WIDTH - 1) // WIDTH

    for block in range(first_block, last_block):
        group, start = block // blocks_per_group, block % blocks_per_group * WIDTH
        _seed(streams, seed, block)
        _exchange(state, start, group, x, True)
        _exchange(field, start, group, bias, True)
        for site in range(sites):
            store(bias, site, load(bias, site) + diagonal[group, site])

        for _ in range(sweeps):
            for plane in range(planes):
                for term in range(terms if planes > 1 else 0):
                    for cell in range(area):
                        total = _combine(outer[term, group, plane], x, cell, area)
                        store(by_plane, term * area + cell, total)
                for row in range(rows):
                    for term in range(terms):
                        for column in range(columns):
                            first = term * term_stride + column
                            total = _combine(middle[term, group, row], by_plane, first, columns)
                            store(by_row, term * columns + column, total)
                    for column in range(columns):
                        cell = row * columns + column
                        site = plane * area + cell
                        old = load(x, site)
                        log_odds = load(bias, site) - old * (
                            diagonal[group, site] + diagonal[group, site]
                        )
                        for term in range(terms):
                            weights = inner[term, group, column]
                            log_odds = log_odds + _combine(weights, by_row, term * columns, 1)

                        # u ≤ 1 / (1 + exp(−z)), without the division.
                        u = _uniform(streams)
                        odds_against = exp_negative(with_dtype_of(log_odds, single))
                        new = with_dtype_of(one_if_at_most(u * odds_against + u, 1.0), x)

                        store(x, site, new)
                        for term in range(terms):
                            change = new - old
                            if planes > 1:
                                change = change * outer[term, group, plane, plane]
                                at = term * area + cell
                                store(by_plane, at, load(by_plane, at) + change)
                            at = term * columns + column
                            change = change * middle[term, group, row, row]
                            store(by_row, at, load(by_row, at) + change)

        _exchange(result, start, group, x, False)


def warm_up() -> None:
    site, factor = np.zeros((1, 1, 1), np.float32), np.zeros((1, 1, 1, 1), np.float32)
    run_blocks(site, site, site[0], factor, factor, factor, site.copy(), 1, 0, 0, 1)
