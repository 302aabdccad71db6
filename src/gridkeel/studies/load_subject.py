"""From a site file or a community file to what a command is run on."""

from collections.abc import Mapping
from typing import Any

from gridkeel.readers.source import Files
from gridkeel.site.document import Document
from gridkeel.site.load import files_for, site_from
from gridkeel.studies.subject import Subject


def subject_from(document: Document, changes: Mapping[str, Any], files: list[Files]) -> Subject:
    """Return a site or a community. `files` collects what has been parsed, for the next subject."""
    if document.is_community:
        from gridkeel.site.load_community import community_from
        from gridkeel.studies.community.subject import CommunitySubject

        return CommunitySubject.of(community_from(document, changes, files))
    document = document.with_changes(changes)
    return Subject(site_from(document, files_for(document, files)))
