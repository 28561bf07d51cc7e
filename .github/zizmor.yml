# No workflow has a secret or may write, so actions are pinned by their tags.
rules:
  unpinned-uses:
    config:
      policies:
        "*": ref-pin
