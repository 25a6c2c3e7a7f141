import pytest

from ironwood_iot import Gateway, GatewaySettings, InputError
from ironwood_iot.cli import config
from ironwood_iot.support.times import parse_duration
from tests import keys


def load(tmp_path, text, encoding="utf-8", **flags):
    (tmp_path / "gateway.toml").write_bytes(text.encode(encoding))
    return config.load(tmp_path / "gateway.toml", flags)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_is_read_however_it_was_saved(tmp_path, encoding, line_end):
    text = line_end.join(['key = "küche.key"', 'bind = "a:1"', "[link]", 'ack_timeout = "1.5 min"'])
    loaded = load(tmp_path, text, encoding, bind="b:2")
    assert (loaded.key, loaded.bind) == (str(tmp_path / "küche.key"), "b:2")
    assert loaded.gateway_settings().link.ack_timeout == 90


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("max_pendng = 1", "no key 'max_pendng'; did you mean 'max_pending'"),
        ("[link]\nblocksize = 1", "no key 'link.blocksize'; did you mean 'block_size'"),
        ("[link]\nblock_size = 100", "link.block_size cannot be 100; "),
        ("max_pending = 0", "max_pending cannot be 0; the least is 1"),
        ('max_pending = "5"', "whole number, without quotes"),
        ('max_session_age = "soon"', "max_session_age: 'soon' is not a duration"),
        ("max_session_age = nan", "not a duration"),
        ("max_session_age = 0", "must be more than 0"),
        ('allow_paper = "no"', "true or false"),
        ("link = 5", r"write it as \[link\]"),
        ("max_session_age = 7d", "line 1.*in quotes"),
        ('key = "C:\\Users\\me"', "single quotes"),
        ("key = “a”", "plain quotation marks"),
        ('key = "a\\u0000"', "key cannot be"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
)
def test_errors_name_the_key_and_the_cure(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        load(tmp_path, text)


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"line 2 .* save the file as UTF-8"):
        load(tmp_path, '\nkey = "küche"', "cp1252")


def test_settings_made_in_python_meet_the_same_rules():
    with pytest.raises(InputError, match="max_backlog cannot be -1"):
        Gateway(keys.authority().gateway, settings=GatewaySettings(max_backlog=-1))


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90s", 90),
        ("10 min", 600),
        ("1h 30m", 5400),
        ("2 Days", 172800),
        ("250ms", 0.25),
        ("1.5", 1.5),
        (7, 7),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    "text", ["", "-5s", "5 parsecs", "1,5 s", "1h 30", "s", True, "1s" * 60, 1e30]
)
def test_non_durations(text):
    with pytest.raises(InputError):
        parse_duration(text)
