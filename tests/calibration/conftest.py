import pytest

from vim_env.calibration.reading.report import read_report


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "report.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content, asked=None, **options: read_report(save(content), asked or {}, **options)
