from pathlib import Path

import yaml

import twoway_dist as tw

DEPLOY = Path(__file__).parents[1] / "deploy"


def test_the_image_is_pinned_and_not_root():
    lines = (DEPLOY / "Dockerfile").read_text().splitlines()
    assert "USER 1000" in lines and any(line.startswith("FROM python:3.11.") for line in lines)
    copied = [name for line in lines if line.startswith("COPY") for name in line.split()[1:-1]]
    assert "requirements.txt" in copied and all((DEPLOY.parent / name).exists() for name in copied)


def test_no_recipe_exposes_the_scheduler():
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    assert compose["networks"]["private"]["internal"]
    assert not any("ports" in service for service in compose["services"].values())
    kinds = {
        part["kind"]: part["spec"] for part in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    }
    assert kinds["Service"]["type"] == "ClusterIP" and "NetworkPolicy" in kinds
    assert kinds["Deployment"]["template"]["spec"]["securityContext"]["runAsNonRoot"]
    for name in "compose.yaml", "kubernetes.yaml":
        text = (DEPLOY / name).read_text()
        assert "tcp://" not in text and f"twoway-dist:{tw.__version__}" in text
