"""Calls of every family of methods, with options, on data that suits them."""

import functools

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import simacc


def autoregression(phi, shape, seed):
    noise = np.random.default_rng(seed).normal(size=shape)
    return lfilter([1.0], [1.0, -phi], noise, axis=-1)


@functools.cache
def long_run():
    return pd.Series(10 + autoregression(0.7, 60_000, seed=1), name="y").rename_axis("obs")


@functools.cache
def waits():
    return simacc.models.MM1(0.6).simulate(60_000, seed=2)["wait"]


@functools.cache
def transient_runs():
    values = 5 + autoregression(0.5, (6, 3000), seed=3) + 8 * np.exp(-np.arange(3000) / 40)
    index = pd.MultiIndex.from_product([range(6), range(3000)], names=["rep", "obs"])
    return pd.Series(values.ravel(), index, name="y")


@functools.cache
def replications():
    rng = np.random.default_rng(4)
    y = np.array([[10.0], [10.9], [10.4]]) + rng.normal(size=80) + rng.normal(size=(3, 80))
    x = y - y.mean(axis=1, keepdims=True) + rng.normal(size=(3, 80))
    index = pd.MultiIndex.from_product([list("abc"), range(80)], names=["system", "rep"])
    return pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index)


@functools.cache
def system_runs():
    values = np.array([[0.0], [1.0], [0.4]]) + autoregression(0.5, (3, 6000), seed=5)
    index = pd.MultiIndex.from_product([list("abc"), range(6000)], names=["system", "obs"])
    return pd.Series(values.ravel(), index, name="y")


def queue_length():
    rng = np.random.default_rng(6)
    times = pd.Index(np.cumsum(rng.exponential(size=200)), name="time")
    return pd.Series(rng.integers(0, 6, size=200), times, name="queue")


def responses():
    return replications()["y"]


def successes():
    return responses() > 10.5


ON_DATA = {
    long_run: [
        ("ci", {}),
        ("ci", {"warmup": 100, "abs_precision": 0.01}),
        ("batch_means", {"n_batches": 5}),
        ("batch_means_ci", {}),
        ("batch_means_ci", {"m": 500}),
        ("obm_ci", {}),
        ("obm_ci", {"m": 300, "lugsail": True}),
        ("obm_ci", {"m": 400, "sub_batches": 4}),
        ("optimal_batch_size", {}),
        ("area_ci", {}),
        ("cvm_ci", {"overlapping": True}),
        ("combined_ci", {}),
        ("spectral_ci", {}),
        ("arma_ci", {}),
        ("von_neumann_test", {}),
        ("abatch_ci", {}),
        ("lbatch_ci", {}),
        ("batch_reviews", {}),
        ("asap3_ci", {}),
        ("nskart_ci", {}),
        ("wassp_ci", {}),
        ("quantile_ci", {"p": 0.9}),
        ("quantile_ci", {"p": 0.9, "n_batches": 20}),
        ("init_bias_test", {}),
    ],
    waits: [("ci", {}), ("regenerative_ci", {}), ("quantile_ci", {"p": 0.8})],
    transient_runs: [
        ("ci", {}),
        ("mser", {}),
        ("kelton_law", {}),
        ("change_point", {}),
        ("rep_means", {}),
        ("replication_ci", {"warmup": 300}),
        ("quantile_ci", {"p": 0.5, "method": "pooled"}),
    ],
    queue_length: [("time_average", {}), ("time_batches", {"dt": 40})],
    replications: [
        ("ci", {}),
        ("replication_ci", {}),
        ("replications_needed", {"abs_precision": 0.1}),
        ("simultaneous_ci", {}),
        ("confidence_region", {}),
        ("control_variate_ci", {"controls": {"x": 0.0}}),
    ],
    responses: [
        ("antithetic_ci", {}),
        ("quantile_ci", {"p": 0.5}),
        ("compare", {"a": "b", "b": "a"}),
        ("compare", {"a": "b", "b": "a", "paired": True}),
        ("pairwise", {}),
        ("pairwise", {"paired": True}),
        ("crn_gain", {}),
        ("mcb", {}),
        ("subset_select", {}),
        ("allocate", {"budget": 50}),
        ("bechhofer_select", {"delta": 0.5, "sigma": 1.4}),
        ("rinott_select", {"delta": 0.5}),
        ("nsgs_select", {"delta": 0.5}),
        ("nm_select", {"delta": 0.5}),
        ("kn_select", {"delta": 0.5}),
        ("kn_select", {"delta": 0.1, "minimize": True}),
        ("mss_select", {"delta": 0.5}),
        ("standard_select", {"delta": 0.5, "standard": "a"}),
        ("multinomial_select", {"ratio": 2}),
    ],
    successes: [("proportion_ci", {}), ("bernoulli_select", {"delta": 0.2})],
    system_runs: [
        ("rinott_plus_select", {"delta": 0.3, "n0": 1000, "m": 50}),
        ("kn_plus_select", {"delta": 0.3, "n0": 1000, "m": 50}),
        ("kn_plus_plus_select", {"delta": 0.3, "n0": 1000, "m": 50}),
    ],
}


def call_method(data, method, options):
    return getattr(data().simout, method)(**options)
