from multilevel_pf.study.runs import check


def test_fresh_runs_pass_and_a_likelihood_ten_percent_off_fails(monkeypatch):
    assert list(check.bias_faults("ou")) == []
    exact = check.exact_log_likelihood
    monkeypatch.setattr(check, "exact_log_likelihood", lambda *a, **k: exact(*a, **k) + 0.1)
    assert len(list(check.bias_faults("ou"))) == 6


def test_tables_may_differ_only_by_rounding_error(tmp_path):
    def faults(suffix, rebuilt, committed):
        paths = tmp_path / f"rebuilt{suffix}", tmp_path / f"committed{suffix}"
        for path, text in zip(paths, (rebuilt, committed), strict=True):
            path.write_text(f"slope\n{text}\n")
        return len(list(check.table_faults(*paths)))

    assert faults(".csv", "-1.5", "-1.5000000001") == faults(".md", "-1.5", "-1.5") == 0
    assert faults(".csv", "-1.5", "-1.501") == faults(".md", "-1.5", "-1.6") == 1
    assert list(check.table_faults(tmp_path / "rebuilt.md", tmp_path / "absent.md")) != []
