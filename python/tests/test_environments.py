"""The environments, against their libraries' checks and against the program's own `sim`."""

import json
import os
import pickle
import subprocess
import sys
import threading
import time

import gymnasium
import leo_netem
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, seed_test

NAME = "leo_netem/Streaming-v0"
# The first satellite dies for longer than a request's timeout.
OUTAGE = "time,A,B\n0,4,1\n9,0,1\n60,0,3\n200,4,3\n"


def sim(*words):
    done = subprocess.run([os.environ["LEO_NETEM"], "sim", "--json", *words], capture_output=True, check=False)
    return json.loads(done.stdout)["sessions"]


def rewards_of(session):
    """The paper's equation 2."""
    mbps = [chunk["bitrate_kbps"] / 1000 for chunk in session["chunks"]]
    stalls = [chunk["stall_s"] for chunk in session["chunks"]]
    return [mbps[n] - 4.3 * stalls[n] - abs(mbps[n] - mbps[n - 1]) for n in range(1, len(mbps))]


def episode(env, choose, **reset):
    _, info = env.reset(**reset)
    rewards, has_ended = [], False
    while not has_ended:
        _, reward, has_ended, _, info = env.step(choose(info))
        rewards.append(reward)
    return rewards, info


@pytest.mark.filterwarnings("error")
def test_gymnasium_accepts_the_environment():
    check_env(gymnasium.make(NAME, traces="noaa:test", random_start=True).unwrapped)


@pytest.mark.filterwarnings("ignore:Observation numpy array is all zeros")
def test_pettingzoo_accepts_the_audience():
    api_test(leo_netem.AudienceEnv("noaa:test", users=3), num_cycles=200)
    seed_test(lambda: leo_netem.AudienceEnv("noaa:test", users=3, random_start=True))


@pytest.mark.parametrize("policy", ["bb-mvt", "mpc-mrss", "joint-mpc", "joint-rl-l-plus", "joint-rescue"])
@pytest.mark.parametrize("has_outage", [False, True])
def test_a_built_in_policys_choices_give_the_rewards_of_sim(policy, has_outage, tmp_path):
    (tmp_path / "sky.csv").write_text(OUTAGE)
    trace = str(tmp_path / "sky.csv") if has_outage else "noaa"
    (session,) = sim(trace, "--policy", policy, "--rtt", "60ms")
    rewards, info = episode(gymnasium.make(NAME, traces=trace, guide=policy, rtt="60ms"), lambda info: info["guide"])
    # A decision whose request times out brings no chunk.
    assert [reward for reward in rewards if reward] == pytest.approx([r for r in rewards_of(session) if r], abs=1e-9)
    assert info["qoe"] == pytest.approx(session["qoe"], abs=1e-9)


def test_the_chunks_that_sim_printed_can_be_played_again_with_no_guide():
    (session,) = sim("noaa", "--policy", "joint-mpc")
    ladder = [300, 1200, 2850]
    choices = ({"level": ladder.index(c["bitrate_kbps"]), "satellite": c["satellite"]} for c in session["chunks"][1:])
    rewards, _ = episode(gymnasium.make(NAME, traces="noaa"), lambda _: next(choices))
    assert rewards == pytest.approx(rewards_of(session), abs=1e-9)


def test_several_viewers_get_the_rewards_of_sim():
    sessions = sim("noaa", "--policy", "joint-mpc-central", "--users", "3", "--background", "2")
    env = leo_netem.AudienceEnv("noaa", users=3, background=2, guide="joint-mpc-central")
    env.reset()
    totals = dict.fromkeys(env.possible_agents, 0.0)
    for agent in env.agent_iter():
        _, reward, has_ended, _, info = env.last()
        totals[agent] += reward
        env.step(None if has_ended else info["guide"])
    assert list(totals.values()) == pytest.approx([sum(rewards_of(session)) for session in sessions], abs=1e-9)


def test_a_session_that_gives_up_is_charged_as_sim_charges_it(tmp_path):
    (tmp_path / "dead.csv").write_text("time,A\n0,4\n5,0\n500,0\n")
    (session,) = sim(str(tmp_path / "dead.csv"), "--policy", "bb-mb")
    rewards, info = episode(gymnasium.make(NAME, traces=tmp_path / "dead.csv", guide="bb-mb"), lambda i: i["guide"])
    assert "gave up" in info["error"]
    assert sum(rewards) / 48 == pytest.approx(session["qoe"], abs=1e-9)


def test_a_seed_fixes_the_episode():
    env = gymnasium.make(NAME, traces="noaa:test", random_start=True)
    first, again, other = (episode(env, lambda _: 2, seed=seed)[0] for seed in (1, 1, 2))
    assert first == again != other


def test_the_vector_form_is_many_of_the_single_one():
    envs, env = gymnasium.make_vec(NAME, 3, traces="noaa"), gymnasium.make(NAME, traces="noaa")
    envs.reset(seed=0)
    steps = [envs.step(np.arange(3)) for _ in range(2 * 49)]
    for action in range(3):
        rewards, info = episode(env, lambda _, action=action: action)
        assert [step[1][action] for step in steps[: 2 * len(rewards) + 1]] == ([*rewards, 0] * 2)[:-1][: len(steps)]
        assert steps[len(rewards) - 1][4]["qoe"][action] == info["qoe"]


def test_the_vector_of_audiences_is_many_of_the_single_one():
    envs, env = leo_netem.AudienceVectorEnv(2, "noaa", users=2, chunks=6), leo_netem.AudienceEnv("noaa", chunks=6)
    turns = envs.reset(seed=0)
    for _ in range(2):
        env.reset()
        for agent in env.agent_iter():
            observation, reward, has_ended, _, _ = env.last()
            assert (f"viewer_{turns[0][1]}", turns[2][1], turns[3][1]) == (agent, reward, has_ended)
            assert (turns[1][1] == observation).all()
            env.step(None if has_ended else 1)
            turns = envs.step(np.array([0, 1]))


def test_other_threads_run_while_a_vector_steps():
    envs, count, stop = leo_netem.AudienceVectorEnv(100, "noaa", users=2, background=20), [0], threading.Event()
    envs.reset()

    def tick():
        while not stop.is_set():
            count[0] += 1
            time.sleep(0)

    interval, thread = sys.getswitchinterval(), threading.Thread(target=tick)
    # The interpreter then changes thread only where one lets go.
    sys.setswitchinterval(1000)
    thread.start()
    before = count[0]
    for _ in range(40):
        leo_netem._native.step_all(envs._episodes, [0] * 100)
    ticks = count[0] - before
    stop.set()
    thread.join()
    sys.setswitchinterval(interval)
    assert ticks > 0


def test_mistakes_are_named():
    env = gymnasium.make(NAME, traces="noaa", disable_env_checker=True)
    env.reset()
    for action, cause in [
        (6, "0 to 5"),
        (-1, "below 0"),
        ({"level": 3}, "0 to 2"),
        ({"level": 0, "satellite": "?"}, "view"),
    ]:
        with pytest.raises(ValueError, match=cause):
            env.step(action)
    for options, cause in [({"traces": "nowhere.csv"}, "nowhere.csv"), ({"rt": 1}, "--rt"), ({"users": 2}, "Audience")]:
        with pytest.raises(ValueError, match=cause):
            gymnasium.make(NAME, **options)


def test_rewards_follow_the_measure():
    env = gymnasium.make(NAME, traces="noaa", qoe="log", buffer="90s", rate="50M", chunks=60)
    rewards, _ = episode(env, lambda info: {"level": 2})
    assert rewards == pytest.approx([0] + [np.log(2850 / 300)] * 58)
    env.reset()
    assert (env.question()["buffer_limit_s"], env.question()["stall_weight"]) == (90, 2.66)


def test_a_pickled_environment_plays_as_its_original():
    env = gymnasium.make(NAME, traces=["noaa"], scale=0.5)
    rewards, _ = episode(env, lambda info: 1, seed=1)
    assert episode(pickle.loads(pickle.dumps(env)), lambda info: 1, seed=1)[0] == rewards
    for other in (leo_netem.AudienceEnv(), leo_netem.AudienceVectorEnv(2), gymnasium.make_vec(NAME, 2)):
        other.reset()
        pickle.loads(pickle.dumps(other)).reset()


def test_every_environment_masks_a_satellite_that_is_not_there():
    options, expected = {"rate": "5M", "satellites": 1}, [True] * 3 + [False] * 3
    lone, audience = gymnasium.make(NAME, **options), leo_netem.AudienceEnv(**options)
    for env in (lone, audience, gymnasium.make_vec(NAME, 1, **options), leo_netem.AudienceVectorEnv(1, **options)):
        env.reset()
        assert env.action_masks().ravel().tolist() == expected
    assert audience.last()[4]["action_mask"].tolist() == expected


def test_a_vector_environment_has_a_guide():
    envs = gymnasium.make_vec(NAME, 2, guide="bb-mb", rate="50M")
    _, infos = envs.reset()
    for _ in range(12):
        infos = envs.step(infos["guide"]["level"])[4]
    assert (infos["guide"]["level"].tolist(), infos["guide"]["satellite"].tolist()) == ([2, 2], [None, None])


def test_a_live_environment_shows_the_latency_takes_a_speed_and_pays_the_live_qoe():
    env = gymnasium.make(NAME, traces="noaa", live_latency="3s", guide="lolp-mb").unwrapped
    rewards, info = episode(env, lambda info: info["guide"])
    (session,) = sim("noaa", "--policy", "lolp-mb", "--live-latency", "3s")
    assert np.mean(rewards) == pytest.approx(session["qoe"]) == pytest.approx(info["qoe"])

    env.reset()
    for _ in range(6):
        before = env.question()["live"]["latency_s"]
        observation, *_ = env.step({"level": 0, "speed": 0.9})
    assert env.question()["live"]["latency_s"] - before == pytest.approx(0.2, abs=0.02)
    assert observation[-2:] == pytest.approx([env.question()["live"]["latency_s"] / 10, 0.9])
    assert env.observation_space.contains(observation)
    (row,) = leo_netem.simulate("noaa", "lolp-mb", live_latency="3s")
    assert row["live_latency_s"] == session["live_latency_s"]
