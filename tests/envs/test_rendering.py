import gymnasium as gym
import numpy as np
import pytest

from osm_gym import TypeGraph

from helpers import BIPARTITE, CANDIDATES, STOCHASTIC, play

GRAPH = TypeGraph.from_matrix([[1, 2]], type_labels=["rider $\\bad{$"], offline_labels=["cab\x1b[2J", "东京"])


def test_the_text_shows_the_arrival_its_shares_and_the_matching():
    env = gym.make(STOCHASTIC, graph=GRAPH, render_mode="ansi", reference=[[0.125, 0.5]])
    env.reset(options={"arrivals": [0, 0]})
    env.step(1)
    text = env.render()
    for part in ("Arrival 2", "type rider", "LP share 0.125", "gain 1, action 0", "taken", "→ 东京 (+2)", "Reward 2"):
        assert part in text
    assert "\x1b" not in text


def test_the_adversarial_model_renders_no_lp():
    env = gym.make(BIPARTITE, graph=GRAPH, render_mode="ansi")
    env.reset()
    assert "gain 2" in env.render() and "LP" not in env.render()


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # MoviePy leaves its pipes open if ffmpeg has already ended.
def test_a_video_has_a_changing_frame_for_each_step(tmp_path):
    from moviepy import VideoFileClip

    env = gym.wrappers.RecordVideo(gym.make(CANDIDATES, graph=GRAPH, render_mode="rgb_array"), str(tmp_path / "video"))
    play(env, lambda _: 0, options={"arrivals": [0, 0]})
    env.close()
    with VideoFileClip(next((tmp_path / "video").glob("*.mp4"))) as clip:
        frames = list(clip.iter_frames())
    assert len(frames) == 3 and frames[0].shape == (480, 960, 3)
    assert np.abs(frames[0].astype(int) - frames[1]).mean() > 1
