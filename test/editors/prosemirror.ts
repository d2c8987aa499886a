// A real ProseMirror editor in Node, and the things that people do at one.
import { JSDOM } from 'jsdom'
import { baseKeymap, toggleMark } from 'prosemirror-commands'
import { keymap } from 'prosemirror-keymap'
import { Schema } from 'prosemirror-model'
import { schema as basic } from 'prosemirror-schema-basic'
import { addListNodes, liftListItem, splitListItem, wrapInList } from 'prosemirror-schema-list'
import { EditorState, Selection, TextSelection } from 'prosemirror-state'
import { EditorView } from 'prosemirror-view'
import { onTestFinished, vi } from 'vitest'
import { redo, undo, yCursorPlugin, ySyncPlugin, yUndoPlugin, yUndoPluginKey } from 'y-prosemirror'

const { window } = new JSDOM('', { pretendToBeVisual: true })
for (const name of ['window', 'document', 'getComputedStyle']) vi.stubGlobal(name, window[name])

const schema = new Schema({
  nodes: addListNodes(basic.spec.nodes, 'paragraph block*', 'block'),
  marks: basic.spec.marks,
})
const { bullet_list: list, list_item: item } = schema.nodes

export function editorFor({ doc, awareness }) {
  const plugins = [
    ySyncPlugin(doc.getXmlFragment('prosemirror')),
    yCursorPlugin(awareness),
    yUndoPlugin(),
    keymap({ Enter: splitListItem(item) }),
    keymap(baseKeymap),
  ]
  const view = new EditorView(document.body, {
    state: EditorState.create({ schema, plugins }),
    // There is no layout to scroll in.
    handleScrollToSelection: () => true,
  })
  onTestFinished(() => view.destroy())
  const press = (key) =>
    view.someProp('handleKeyDown', (handle) => handle(view, new window.KeyboardEvent('keydown', { key })))
  const run = (command) => command(view.state, view.dispatch, view)
  const near = (position) => Selection.near(view.state.doc.resolve(Math.min(position, size()))).$from
  const size = () => view.state.doc.content.size

  return {
    size,
    content: () => view.state.doc.toString(),
    select: (from, to = from) =>
      view.dispatch(view.state.tr.setSelection(TextSelection.between(near(from), near(to)))),
    type: (text) => [...text].forEach((letter) => view.dispatch(view.state.tr.insertText(letter))),
    paste: (html) => view.pasteHTML(html, new window.Event('paste')),
    enter: () => press('Enter'),
    /** Joins blocks or deletes a selection. A browser deletes a single letter itself. */
    backspace() {
      const { $from } = view.state.selection
      if (!press('Backspace') && $from.parentOffset)
        view.dispatch(view.state.tr.delete($from.pos - 1, $from.pos))
    },
    /** Ends the run of edits that one undo takes back. */
    pause: () => yUndoPluginKey.getState(view.state).undoManager.stopCapturing(),
    bold: () => run(toggleMark(schema.marks.strong)),
    italic: () => run(toggleMark(schema.marks.em)),
    list: () => run(wrapInList(list)),
    lift: () => run(liftListItem(item)),
    undo: () => run(undo),
    redo: () => run(redo),
  }
}
