import logging
import sys
import time
import traceback
import warnings
from collections import Counter

from crossed.cases import Case
from crossed.decisions import DecisionsCase
from crossed.judge import judge
from crossed.walks import walk_case
from crossed.wide import wide_case
from crossed.words import WordsCase

logging.getLogger("pr_models").setLevel(logging.ERROR)
first, count = map(int, sys.argv[1:3])
kinds = {"words": WordsCase, "decisions": DecisionsCase, "wide": wide_case, "": Case}
kinds["walks"] = walk_case
kind = kinds["".join(sys.argv[3:])]
warnings.simplefilter("error")
endings = Counter()
for seed in range(first, first + count):
    start = time.perf_counter()
    try:
        method, ending = judge(kind(seed))
    except Exception:
        method, ending = "any", "FAILED"
        traceback.print_exc(limit=-2, file=sys.stdout)
    print(seed, method, ending, f"{time.perf_counter() - start:.2f} s", flush=True)
    endings[ending] += 1
print(dict(endings))
sys.exit("FAILED" in endings)
