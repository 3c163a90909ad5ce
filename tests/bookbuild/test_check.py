import pytest

from bookbuild.check import site_faults


@pytest.fixture
def faults(tmp_path):
    def check(markup, style=""):
        (tmp_path / "index.html").write_text(f'<h1 id="top">Title</h1>{markup}')
        (tmp_path / "other.html").write_text('<p id="here">Text</p>')
        (tmp_path / "style.css").write_text(style)
        return site_faults(tmp_path)

    return check


def test_a_sound_page_passes(faults):
    links = ["#top", "other.html#here", "./", "https://example.org/paper"]
    markup = "".join(f'<a href="{link}">link</a>' for link in links)
    assert faults(markup + "<code>x @sec-a $$</code> me@booth2009.example") == []


@pytest.mark.parametrize(
    ("markup", "fault"),
    [
        ('<a href="absent.html">x</a>', "leads nowhere"),
        ('<a href="../index.html">x</a>', "leads nowhere"),
        ('<a href="other.html#absent">x</a>', "names no place"),
        ('<a href="#absent">x</a>', "names no place"),
        ("<p>See ?@fig-line.</p>", "raw markup is left: @fig-line"),
        ("<p>See @booth2009.</p>", "raw markup is left: @booth2009"),
        ('<span class="quarto-unresolved-ref">sec-a</span>', "could not resolve"),
        ("<p>$$x$$</p>", "raw markup is left: $$"),
        ("<p>::: note</p>", "raw markup is left: :::"),
        ('<img src="other.html">', "no alt text"),
        ('<div class="cell-output-stderr">x</div>', "holds a warning"),
        ('<script src="https://example.org/a.js"></script>', "from the network"),
        ('<link rel="stylesheet" href="//example.org/a.css">', "from the network"),
        ('<img alt="x" srcset="https://example.org/a.png 2x">', "from the network"),
        ("<script>fetch('https://example.org/a')</script>", "from the network"),
        ("<style>@import 'https://example.org/a.css';</style>", "from the network"),
    ],
)
def test_each_fault_is_found(faults, markup, fault):
    (found,) = faults(markup)
    assert found.startswith("index.html: ")
    assert fault in found


def test_a_style_sheet_may_not_load_a_font_from_the_network(faults):
    (found,) = faults("", "@font-face { src: url(https://example.org/a.woff); }")
    assert found.startswith("style.css: it loads")
