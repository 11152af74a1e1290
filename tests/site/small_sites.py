"""The small sites on which `suggest` is tested."""

import json

import pr_models as pr

GARDEN = pr.instances.path("garden").with_name("garden-site")
COMPOST, DRIP = "soil/compost.html", "care/drip-irrigation.html"
TOPIC = "Worms turn peelings and cardboard into castings in a damp bin."
OTHERS = [f"A {thing} is in the shed." for thing in ("ladder", "kettle", "spade", "hose")]


def page(title, body, head=""):
    return f"<!doctype html>\n<html><head>{head}<title>{title} | Site</title></head>\n<body>{body}"


def make_site(folder, source, title="Worm compost", topic=TOPIC, name="source.html", language="en"):
    """The page `source`, in bytes or as its body, beside a target and some other pages."""
    pages = {
        f"other{k}.html": page(f"Other {k}", f"<p>{text} <a href=other0.html>Up</a>")
        for k, text in enumerate(OTHERS)
    }
    pages["target.html"] = page(
        title, f"<h1>1.2. {title}</h1><p>{title}: {topic}<p>{topic} {title}"
    )
    pages[name] = source if isinstance(source, bytes) else page("Source", source)
    for path, content in pages.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            content = content.replace("<html>", f'<html lang="{language}">').encode()
        (folder / path).write_bytes(content)
    return folder


def suggested(cli, *options):
    status, out, err = cli("suggest", *options, "--json")
    assert status == 0, err
    return json.loads(out)
