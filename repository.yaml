name: gridkeel # lets Home Assistant add this repository to its add-on store
