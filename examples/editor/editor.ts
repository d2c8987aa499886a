import { Compartment, EditorState } from '@codemirror/state'
import { Decoration, EditorView, keymap, MatchDecorator, placeholder, ViewPlugin } from '@codemirror/view'
import { minimalSetup } from 'codemirror'
import { yCollab, yUndoManagerKeymap } from 'y-codemirror.next'
import type { Provider } from 'ysync-connector/editors'
import { byId } from './page.js'

const LINE_CLASSES: Record<string, string> = { '#': 'title', '##': 'heading', '-': 'item', '>': 'quote' }

/** Just enough Markdown to look like a page: a line's first mark sets its style. */
const lineMarks = new MatchDecorator({
  regexp: /^(##?|-|>) /g,
  decorate(add, from, to, [, mark = '']) {
    add(from, from, Decoration.line({ class: LINE_CLASSES[mark] }))
    add(from, to, Decoration.mark({ class: 'mark' }))
  },
})

const markdown = ViewPlugin.define(
  (view) => ({
    decorations: lineMarks.createDeco(view),
    update(update) {
      this.decorations = lineMarks.updateDeco(update, this.decorations)
    },
  }),
  { decorations: ({ decorations }) => decorations },
)

export function createEditor(provider: Provider): EditorView {
  const text = provider.doc.getText('body')
  const lock = new Compartment()
  const view = new EditorView({
    parent: byId('editor'),
    doc: text.toJSON(),
    extensions: [
      // These come first, so that undo is Yjs's, which leaves other people's edits alone.
      yCollab(text, provider.awareness),
      keymap.of(yUndoManagerKeymap),
      lock.of(EditorState.readOnly.of(provider.readOnly)),
      minimalSetup,
      markdown,
      placeholder('Start writing…'),
      EditorView.lineWrapping,
      EditorView.contentAttributes.of({ 'aria-label': 'Document' }),
    ],
  })
  provider.on('status', ({ readOnly }) => {
    if (readOnly !== view.state.readOnly)
      view.dispatch({ effects: lock.reconfigure(EditorState.readOnly.of(readOnly)) })
  })
  view.focus()
  return view
}

export function createPreview(text: string): EditorView {
  return new EditorView({
    parent: byId('preview'),
    doc: text,
    extensions: [EditorView.editable.of(false), markdown, EditorView.lineWrapping],
  })
}
