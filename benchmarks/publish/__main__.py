"""Works out the README's figures and the missed targets again, from the pages as they are."""

from benchmarks.measure import ROOT
from benchmarks.publish.pages import Pages
from benchmarks.publish.runs import summarize

summarize(Pages(ROOT))
