"""The rows of the classical tables: group -> name -> (recipe, changed init arguments)."""

HAND_MADE = ["shapes", "spectral", "sift"]
# A ResNet-18 stands in for CaffeNet: its third stage for conv5, and its embedding for fc6.
CONV = {"backbone": "resnet18.a1_in1k", "layers": [-2], "cnn_size": 224}
DENSE = {"backbone": "resnet18.a1_in1k", "layers": [-1], "cnn_size": 224}
LINEAR = {"kernel": "linear"}

GROUPS: dict[str, dict[str, tuple[str, dict]]] = {
    "bovw": {"bovw": ("bovw", {})},
    "words": {
        "bovw, pyramid": ("bovw", {"regions": ["whole", "2x2", "4x4"]}),
        "bovw, plain SIFT": ("bovw", {"invariant": False, "patch": 16, "step": 8}),
        "plsa": ("plsa", {}),
        "lda": ("lda", {}),
        "sift_svm": ("sift_svm", {}),
    },
    "small": {name: (name, {}) for name in ("hog_svm", "lbp_svm", "random_forest")},
    "small_cnn": {"small_cnn": ("small_cnn", {})},
    "dlgff": {
        **{f"dlgff, {part}": ("dlgff", {"parts": [part]}) for part in (*HAND_MADE, "cnn")},
        "dlgff_handcrafted": ("dlgff_handcrafted", {}),
        "dlgff": ("dlgff", {}),
    },
    "dlgff_paper": {
        **{f"dlgff_paper, {part}": ("dlgff_paper", {"parts": [part]}) for part in HAND_MADE},
        "dlgff_paper, hand-made": ("dlgff_paper", {"parts": HAND_MADE}),
        "dlgff_paper, conv": ("dlgff_lgcf_paper", {"parts": ["cnn"], **CONV}),
        "dlgff_paper, dense": ("dlgff_paper", {"parts": ["cnn"], **DENSE}),
        "dlgff_paper, lgcf": ("dlgff_lgcf_paper", CONV),
        "dlgff_paper, lgff": ("dlgff_paper", DENSE),
    },
    "bowk": {
        "bowk": ("bowk", {}),
        **{f"bowk, bag {bag}": ("bowk", {"bags": [bag], **LINEAR}) for bag in (1, 2)},
        **{f"bowk, {how}": ("bowk", {"fusion": how, **LINEAR}) for how in ("serial", "sum")},
    },
    "salient_bovw": {"salient_bovw": ("salient_bovw", {})},
}
TURNED = ("salient_bovw",)  # also scored on test scenes turned by 90°
