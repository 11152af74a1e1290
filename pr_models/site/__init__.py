"""All that is about web sites: crawls, HTML, mentions, patches and advice."""
